//! Access tokens: their text, their record, and when one is handed out again.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::{Deserialize, Serialize};

use super::{Targets, Thumbprint, Validity};
use crate::domain::apis::{Api, Scope, ScopeSet};
use crate::domain::applications::{Application, CustomClaims, KeyType, TokenFormat};
use crate::domain::subscriptions::Subscription;
use crate::domain::values::{
    ApiId, ApplicationId, Digest, ScopeId, SecretId, SigningKeyId, Timestamp, TokenId, choice_type,
    secret_type,
};

/// Lets secret scanners and people recognise a Keyward token.
const OPAQUE_PREFIX: &str = "kwt_";

secret_type!(AccessToken);

/// Equal for requests that should get the same token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ReuseKey(pub [u8; 32]);

choice_type!(
    /// A JWT's `typ` header.
    JwtType { AccessToken = "at+jwt", Plain = "JWT" }
);

/// The row id, which finds the token without an index, and 128 random bits, which make it
/// unguessable and unique even where a restored database repeats an id. It is a JWT's `jti`.
pub struct TokenHandle {
    pub id: TokenId,
    pub random: [u8; 16],
}

impl TokenHandle {
    pub fn jti(&self) -> String {
        BASE64.encode([self.id.0.to_be_bytes().as_slice(), &self.random].concat())
    }

    pub fn opaque_token(&self) -> String {
        format!("{OPAQUE_PREFIX}{}", self.jti())
    }

    /// Extracts the handle without verifying the token. The caller must still compare the token's digest.
    pub fn claimed_by(unverified: &str) -> Option<Self> {
        if let Some(jti) = unverified.strip_prefix(OPAQUE_PREFIX) {
            return Self::from_jti(jti.as_bytes());
        }
        // `jti` is the last claim, so decode only the payload's end, from a 4-character base64 boundary.
        let payload = unverified.rsplit_once('.')?.0.rsplit_once('.')?.1.as_bytes();
        let end = &payload[payload.len().saturating_sub(48) / 4 * 4..];
        let mut claims = [0; 39];
        let length = BASE64.decode_slice(end, &mut claims).ok()?;
        Self::from_jti(claims[..length].strip_suffix(b"\"}")?.last_chunk::<32>()?)
    }

    fn from_jti(jti: &[u8]) -> Option<Self> {
        let bytes = BASE64.decode(jti).ok()?;
        let (id, random) = bytes.split_first_chunk()?;
        Some(Self { id: TokenId(i64::from_be_bytes(*id)), random: random.try_into().ok()? })
    }
}

/// The claims of RFC 9068.
#[derive(Serialize)]
pub struct Claims<'a> {
    pub iss: &'a str,
    pub sub: &'a str,
    pub client_id: &'a str,
    pub aud: &'a [String],
    pub scope: &'a str,
    pub key_type: KeyType,
    pub iat: i64,
    pub exp: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cnf: Option<Confirmation<'a>>,
    #[serde(flatten)]
    pub custom: &'a CustomClaims,
    /// Must stay the last field, because [`TokenHandle::claimed_by`] reads it from the payload's end.
    pub jti: &'a str,
}

/// The key that a token is bound to (RFC 9449 §6).
#[derive(Serialize)]
pub struct Confirmation<'a> {
    jkt: &'a Thumbprint,
}

choice_type!(TokenType { Bearer = "Bearer", Dpop = "DPoP" });

/// The DPoP key that a token is bound to, and the APIs that it is limited to. Most tokens have neither.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenRestrictions {
    pub key: Option<Thumbprint>,
    pub targets: Targets,
}

impl TokenRestrictions {
    pub fn token_type(&self) -> TokenType {
        if self.key.is_some() { TokenType::Dpop } else { TokenType::Bearer }
    }

    pub fn confirmation(&self) -> Option<Confirmation<'_>> {
        self.key.as_ref().map(|jkt| Confirmation { jkt })
    }

    /// None if there are no restrictions.
    pub fn to_json(&self) -> Option<String> {
        (*self != Self::default()).then(|| serde_json::json!(self).to_string())
    }

    /// False if the application requires DPoP and the token is not bound to a key.
    pub fn are_allowed_for(&self, application: &Application) -> bool {
        self.key.is_some() || !application.require_dpop
    }
}

/// The format and validity that a request gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FormatAndValidity {
    pub format: TokenFormat,
    pub validity: Validity,
}

impl FormatAndValidity {
    pub fn for_request(
        application: &Application,
        requested: Option<Validity>,
        max: Option<Validity>,
    ) -> Self {
        let requested = requested.unwrap_or(application.token_validity);
        // Offline validators cannot see a revocation, so a briefly leaked secret must not be able to obtain a
        // JWT that lives longer than the application's owner chose.
        let format = if requested > application.token_validity {
            TokenFormat::Opaque
        } else {
            application.token_format
        };
        Self { format, validity: max.map_or(requested, |max| requested.min(max)) }
    }
}

/// How many live JWTs an API refuses because they carry the name of a scope that it has just defined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutdatedJwts(pub u64);

impl OutdatedJwts {
    pub fn warning(self) -> Option<String> {
        let subject = match self.0 {
            0 => return None,
            1 => "1 live JWT carries".to_owned(),
            count => format!("{count} live JWTs carry"),
        };
        Some(format!(
            "{subject} the name of a new scope. The gateway now answers such a JWT with 401 at this API, and its client gets a new one when it asks."
        ))
    }
}

/// What a token's scope names stood for when it was issued, since several APIs may have one name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TokenGrants {
    pub scopes: Vec<ScopeId>,
    /// The APIs in a JWT's `aud`. Empty for an opaque token.
    pub audience: Vec<ApiId>,
}

#[derive(Clone, Debug)]
pub struct Token {
    pub id: TokenId,
    pub application: ApplicationId,
    /// The secret or trusted signer that obtained the token. Removing it invalidates the token.
    pub secret: SecretId,
    pub signing_key: Option<SigningKeyId>,
    pub digest: Digest,
    pub scopes: ScopeSet,
    /// None if the token has no scope of any API, or dates from when no two APIs had one scope name.
    pub grants: Option<TokenGrants>,
    pub restrictions: TokenRestrictions,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
}

impl Token {
    fn lifetime(&self) -> Duration {
        self.expires_at.since(self.issued_at)
    }

    pub fn format(&self) -> TokenFormat {
        if self.signing_key.is_some() { TokenFormat::Jwt } else { TokenFormat::Opaque }
    }

    /// Whether the token was issued with this very scope, and not with another API's of the same name.
    pub fn holds(&self, scope: &Scope) -> bool {
        match &self.grants {
            Some(grants) => grants.scopes.contains(&scope.id),
            None => scope.is_legacy && self.scopes.contains(&scope.name),
        }
    }

    /// Whether this is a JWT for `api` that names one of its scopes without holding it. That happens when the
    /// API defines the name after the JWT was issued.
    pub fn names_ungranted_scope_of(&self, api: &Api, subscription: &Subscription) -> bool {
        let is_for_api = match &self.grants {
            Some(grants) => grants.audience.contains(&api.id),
            // An earlier release did not record the audience, which was every API subscribed to.
            None => {
                self.format() == TokenFormat::Jwt
                    && !self.scopes.is_empty()
                    && subscription.timestamps.created_at.whole_second() <= self.issued_at
            }
        };
        is_for_api && api.scopes.iter().any(|scope| self.scopes.contains(&scope.name) && !self.holds(scope))
    }

    pub fn is_expired(&self, now: Timestamp) -> bool {
        now >= self.expires_at
    }

    /// False in the last tenth of the token's life, or in its last minute if that is shorter.
    pub fn is_reusable(&self, now: Timestamp) -> bool {
        // A token issued in this same second is always reused, since a new one would expire no later.
        self.issued_at >= now.whole_second()
            || self.expires_at.since(now) > (self.lifetime() / 10).min(Duration::from_mins(1))
    }

    /// The seconds left. A token that never expires always reports its full lifetime.
    pub fn expires_in(&self, now: Timestamp) -> u64 {
        let lifetime = self.lifetime();
        if lifetime == Validity::FOREVER.duration() {
            return lifetime.as_secs();
        }
        self.expires_at.since(now.whole_second()).min(lifetime).as_secs()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_token_carries_its_handle(id: i64, random: [u8; 16], subject in "x{0,9}") {
            let handle = TokenHandle { id: TokenId(id), random };
            let jwt = format!("e30.{}.c2ln", BASE64.encode(format!(r#"{{"sub":"{subject}","jti":"{}"}}"#, handle.jti())));
            for token in [handle.opaque_token(), jwt] {
                let found = TokenHandle::claimed_by(&token).unwrap();
                prop_assert_eq!((found.id, found.random), (TokenId(id), random));
            }
        }

        #[test]
        fn garbage_has_no_handle(text in "(kwt_)?[a-zA-Z0-9._å-]{0,31}") {
            prop_assert!(TokenHandle::claimed_by(&text).is_none());
        }

        #[test]
        fn no_jwt_outlasts_the_applications_validity(own in 1..100i64, requested in -1..100i64, max in prop::option::of(1..100i64)) {
            let application = Application { token_validity: own.try_into().unwrap(), ..Default::default() };
            let max = max.map(|max| max.try_into().unwrap());
            let terms = FormatAndValidity::for_request(&application, requested.try_into().ok(), max);
            prop_assert!(terms.format == TokenFormat::Opaque || terms.validity <= application.token_validity);
            prop_assert!(max.is_none_or(|max| terms.validity <= max));
        }
    }
}
