//! Verifying a DPoP proof (RFC 9449 §4.3).

use super::foreign_jwt::ForeignJwt;
use super::public_key::{VerifyingKey, sha256};
use crate::domain::tokens::{DpopProof, ProofContext};
use crate::domain::values::{Invalid, Timestamp, ensure};

const MAX_BYTES: usize = 8192;

pub fn verify(text: &str, proof_context: &ProofContext<'_>, now: Timestamp) -> Result<DpopProof, Invalid> {
    ensure(text.len() <= MAX_BYTES, "is longer than 8192 bytes")?;
    let jwt = ForeignJwt::parse(text)?;
    ensure(jwt.has_type("dpop+jwt"), "must have the typ dpop+jwt")?;
    let token_hash = proof_context.token.map(|token| sha256(token.as_bytes()));
    let once = proof_context.check_claims(&jwt.unverified_claims, token_hash.as_deref(), now)?;
    let jwk = jwt.header.get("jwk").ok_or(Invalid::new("has no jwk in its header"))?;
    let (verifier, key) =
        VerifyingKey::from_jwk(jwk).map_err(|reason| Invalid::new(format!("has a jwk that {reason}")))?;
    ensure(jwt.is_signed_by(&verifier), "is not signed by its own jwk")?;
    Ok(DpopProof { key, jti: once.jti.to_owned(), until: once.until })
}
