//! Verifying a DPoP proof (RFC 9449 §4.3).

use super::foreign_jwt::ForeignJwt;
use super::public_key::{VerifyingKey, sha256};
use crate::domain::tokens::dpop::{Occasion, Proof};
use crate::domain::values::text::{Invalid, ensure};
use crate::domain::values::time::Timestamp;

const MAX_BYTES: usize = 8192;

pub fn verify(text: &str, occasion: &Occasion<'_>, now: Timestamp) -> Result<Proof, Invalid> {
    ensure(text.len() <= MAX_BYTES, "is longer than 8192 bytes")?;
    let jwt = ForeignJwt::parse(text)?;
    ensure(jwt.has_type("dpop+jwt"), "must have the typ dpop+jwt")?;
    let token_hash = occasion.token.map(|token| sha256(token.as_bytes()));
    let once = occasion.check_claims(&jwt.unverified_claims, token_hash.as_deref(), now)?;
    let jwk = jwt.header.get("jwk").ok_or(Invalid::new("has no jwk in its header"))?;
    let (verifier, key) =
        VerifyingKey::from_jwk(jwk).map_err(|reason| Invalid::new(format!("has a jwk that {reason}")))?;
    ensure(jwt.is_signed_by(&verifier), "is not signed by its own jwk")?;
    Ok(Proof { key, jti: once.jti.to_owned(), until: once.until })
}
