//! A JWT that somebody else has signed (RFC 7515, compact form).
//!
//! The caller always chooses the key. Nothing here follows `jku`, `x5u`, `x5c` or `jwk`.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use jsonwebtoken::dangerous::insecure_decode_claims;
use serde_json::Value;

use super::public_key::{ClientAlgorithm, VerifyingKey};
use crate::domain::values::{Invalid, ensure};

pub struct ForeignJwt<'a> {
    pub algorithm: ClientAlgorithm,
    pub header: Value,
    /// If a claim name is repeated, the last value is used, as RFC 7519 §4 allows.
    pub unverified_claims: Value,
    signed: &'a str,
    signature: &'a str,
}

impl<'a> ForeignJwt<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Invalid> {
        let parts = || {
            let (signed, signature) = text.rsplit_once('.')?;
            let claims = insecure_decode_claims(text).ok().filter(Value::is_object)?;
            // `jsonwebtoken::Header` refuses `alg: Ed25519`, and silently drops a `jwk`'s private members.
            let header = BASE64.decode(signed.rsplit_once('.')?.0).ok()?;
            let header = serde_json::from_slice(&header).ok().filter(Value::is_object)?;
            Some((signed, header, claims, signature))
        };
        let (signed, header, unverified_claims, signature) =
            parts().ok_or(Invalid::new("is not one signed JWT"))?;
        let algorithm = header["alg"].as_str().and_then(ClientAlgorithm::named);
        let algorithm = algorithm.ok_or(Invalid::new("must have the alg RS256, PS256, ES256 or EdDSA"))?;
        ensure(header.get("crit").is_none(), "has a crit header, and no extension is supported")?;
        Ok(Self { algorithm, header, unverified_claims, signed, signature })
    }

    pub fn kid(&self) -> Option<&str> {
        self.header["kid"].as_str()
    }

    /// `typ` is a media type, so case is ignored and the `application/` prefix is optional.
    pub fn has_type(&self, name: &str) -> bool {
        let typ = self.header["typ"].as_str().unwrap_or_default().to_ascii_lowercase();
        typ.strip_prefix("application/").unwrap_or(&typ) == name
    }

    pub fn is_signed_by(&self, key: &VerifyingKey) -> bool {
        key.verifies(self.algorithm, self.signed, self.signature)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::crypto::jws::{Signer, generate};
    use crate::domain::tokens::Algorithm;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn no_other_text_verifies(at: prop::sample::Index, new in "[A-Za-z0-9_.=+ -]{0,2}", is_ed: bool) {
            let algorithm = if is_ed { Algorithm::EdDsa } else { Algorithm::Es256 };
            let signer = Signer::new(algorithm, &generate(algorithm).unwrap()).unwrap();
            let (key, thumbprint) = VerifyingKey::from_jwk(&json!(signer.jwk())).unwrap();
            prop_assert_eq!(thumbprint.as_str(), signer.kid().to_string());
            let jwt = signer.assertion(None, &json!({"sub": "a"})).unwrap();
            let mut changed = jwt.clone();
            let at = at.index(jwt.len());
            changed.replace_range(at..=at, &new);
            prop_assert_eq!(ForeignJwt::parse(&changed).is_ok_and(|read| read.is_signed_by(&key)), changed == jwt);
        }
    }
}
