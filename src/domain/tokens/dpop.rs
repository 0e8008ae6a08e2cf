//! Proofs that a client holds the key to which a token is bound (RFC 9449 §4.3).

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{SKEW, SingleUseId, assertion};
use crate::domain::values::{Invalid, NormalUrl, Timestamp, ensure};

/// The request that a proof came with.
pub struct ProofContext<'a> {
    pub method: &'a str,
    /// The base URL of the server or API that was called.
    pub base: &'a str,
    /// The request's path after `base`.
    pub path: &'a str,
    pub token: Option<&'a str>,
}

/// A proof that has passed every check except the one for replay.
pub struct DpopProof {
    pub key: Thumbprint,
    pub jti: String,
    /// After this time the proof is refused as too old, so its `jti` can be forgotten.
    pub until: Timestamp,
}

impl ProofContext<'_> {
    /// Checks a proof's claims against the request. `token_hash` is the SHA-256 of its access token.
    pub fn check_claims<'a>(
        &self,
        claims: &'a Value,
        token_hash: Option<&str>,
        now: Timestamp,
    ) -> Result<SingleUseId<'a>, Invalid> {
        let jti = assertion::jti(claims)?;
        ensure(claims["htm"] == self.method, "must have the request's method as its htm")?;
        if !claims["htu"].as_str().is_some_and(|htu| self.is_at(htu)) {
            return Err(Invalid::new(format!("must have the request's URL under {} as its htu", self.base)));
        }
        let made = assertion::time(claims, "iat")?.ok_or(Invalid::new("has no iat"))?;
        ensure(now.distance(made) <= SKEW, "has an iat that is more than 60 seconds from the server's time")?;
        assertion::check_stated_times(claims, now)?;
        let is_for_token = token_hash.is_none_or(|hash| claims["ath"] == hash);
        ensure(is_for_token, "must have the access token's SHA-256 as its ath")?;
        Ok(SingleUseId { jti, until: made + SKEW })
    }

    fn is_at(&self, htu: &str) -> bool {
        let htu = htu.split(['?', '#']).next().unwrap_or_default();
        let is =
            |url: &str| htu == url || NormalUrl::of(htu).is_some_and(|htu| NormalUrl::of(url) == Some(htu));
        // A call to an API's bare context has the path "/" too.
        is(&[self.base, self.path].concat()) || (self.path == "/" && is(self.base))
    }
}

/// A key's SHA-256 thumbprint (RFC 7638).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thumbprint(pub String);
