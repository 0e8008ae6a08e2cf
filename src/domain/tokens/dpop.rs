//! Proofs that a client holds the key to which a token is bound (RFC 9449 §4.3).

use super::assertion::{self, SKEW};
use crate::crypto::foreign_jwt::ForeignJwt;
use crate::crypto::public_key::{Thumbprint, VerifyingKey, sha256};
use crate::domain::values::normal_url::NormalUrl;
use crate::domain::values::text::{Invalid, ensure};
use crate::domain::values::time::Timestamp;

const MAX_BYTES: usize = 8192;

/// The request that a proof came with.
pub struct Occasion<'a> {
    pub method: &'a str,
    /// Where its server or API is.
    pub base: &'a str,
    /// What follows that.
    pub path: &'a str,
    pub token: Option<&'a str>,
}

/// One that is right in all but that it may have been seen before.
pub struct Proof {
    pub key: Thumbprint,
    pub jti: String,
    /// When it is too old anyway.
    pub until: Timestamp,
}

impl Proof {
    pub fn verify(text: &str, occasion: &Occasion<'_>, now: Timestamp) -> Result<Self, Invalid> {
        ensure(text.len() <= MAX_BYTES, "is longer than 8192 bytes")?;
        let jwt = ForeignJwt::parse(text)?;
        ensure(jwt.has_type("dpop+jwt"), "must have the typ dpop+jwt")?;
        let claims = &jwt.unverified_claims;
        let jti = assertion::jti(claims)?.to_owned();
        ensure(claims["htm"] == occasion.method, "must have the request's method as its htm")?;
        if !claims["htu"].as_str().is_some_and(|htu| occasion.is_at(htu)) {
            return Err(Invalid::new(format!(
                "must have the request's URL under {} as its htu",
                occasion.base
            )));
        }
        let made = assertion::time(claims, "iat")?.ok_or(Invalid::new("has no iat"))?;
        ensure(now.distance(made) <= SKEW, "has an iat that is more than 60 seconds from the server's time")?;
        assertion::check_stated_times(claims, now)?;
        let is_for_token = occasion.token.is_none_or(|token| claims["ath"] == sha256(token.as_bytes()));
        ensure(is_for_token, "must have the access token's SHA-256 as its ath")?;

        let jwk = jwt.header.get("jwk").ok_or(Invalid::new("has no jwk in its header"))?;
        let (verifier, key) =
            VerifyingKey::from_jwk(jwk).map_err(|reason| Invalid::new(format!("has a jwk that {reason}")))?;
        ensure(jwt.is_signed_by(&verifier), "is not signed by its own jwk")?;
        Ok(Self { key, jti, until: made + SKEW })
    }
}

impl Occasion<'_> {
    fn is_at(&self, htu: &str) -> bool {
        let htu = htu.split(['?', '#']).next().unwrap_or_default();
        let is =
            |url: &str| htu == url || NormalUrl::of(htu).is_some_and(|htu| NormalUrl::of(url) == Some(htu));
        // A call to an API's bare context has the path "/" too.
        is(&[self.base, self.path].concat()) || (self.path == "/" && is(self.base))
    }
}
