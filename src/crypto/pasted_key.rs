//! A client's public key, as people paste it.

use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::server::ParsedCertificate;
use serde::de::IgnoredAny;
use serde_json::Deserializer;

use super::public_key::{IS_PRIVATE, VerifyingKey};
use crate::domain::applications::PublicKey;
use crate::domain::values::{Invalid, Text, ensure};

const MAX_BYTES: usize = 8192;
const EXPECTED: &str = "must be one PUBLIC KEY or CERTIFICATE in PEM, or one JWK";

impl FromStr for PublicKey {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let text = trimmed(raw);
        ensure(!looks_private(text), IS_PRIVATE)?;
        ensure(text.len() <= MAX_BYTES, format!("must have at most {MAX_BYTES} bytes"))?;
        let tidy = match text.starts_with('{') {
            true => text.replace("\r\n", "\n"),
            false => Block::read(text)?.to_pem(),
        };
        read(&tidy).map(|_| Self::stored(tidy))
    }
}

impl PublicKey {
    pub fn verifying_key(&self) -> Option<VerifyingKey> {
        read(self.as_str()).ok()
    }

    /// Splits a text that holds several PEM blocks or JWKs into one slice per key.
    pub fn each_in(text: &str) -> Vec<&str> {
        let mut keys = Vec::new();
        let mut rest = trimmed(text);
        while !rest.is_empty() {
            let mut json = Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            let end = match rest.starts_with('{') {
                true => json.next().and_then(Result::ok).map(|_| json.byte_offset()),
                false => rest.find("-----END ").and_then(|at| Some(at + 10 + rest[at + 5..].find("-----")?)),
            };
            let (key, after) = rest.split_at(end.unwrap_or(rest.len()));
            keys.push(key);
            rest = trimmed(after);
        }
        keys
    }
}

/// Searches the raw text, so that a private key is also detected in a JWK set, a list or malformed JSON.
fn looks_private(text: &str) -> bool {
    let dense = String::from_iter(text.split_whitespace());
    dense.to_ascii_uppercase().contains("PRIVATEKEY")
        || ["\"d\":", "\"k\":"].iter().any(|member| dense.contains(member))
}

fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
}

fn read(text: &str) -> Result<VerifyingKey, Invalid> {
    if text.starts_with('{') {
        let jwk = serde_json::from_str(text).map_err(|_| Invalid::new("starts as a JWK, and is not JSON"))?;
        return VerifyingKey::from_jwk(&jwk).map(|(key, _)| key);
    }
    let Block { label, der } = Block::read(text)?;
    match label {
        "PUBLIC KEY" | "RSA PUBLIC KEY" => VerifyingKey::from_der(&der),
        "CERTIFICATE" => {
            let der = der.into();
            let certificate = ParsedCertificate::try_from(&der).map_err(|_| {
                Invalid::new("is a damaged certificate, or one of version 1; give its public key instead")
            })?;
            VerifyingKey::from_der(&certificate.subject_public_key_info())
        }
        _ => Err(Invalid::new(EXPECTED)),
    }
}

struct Block<'a> {
    label: &'a str,
    der: Vec<u8>,
}

impl<'a> Block<'a> {
    /// Lenient, because web forms and environment variables indent lines, join them or write a literal `\n`.
    /// Text before the block, such as OpenSSL prints, is skipped.
    fn read(text: &'a str) -> Result<Self, Invalid> {
        let parts = || {
            let (label, rest) = text.split_once("-----BEGIN ")?.1.split_once("-----")?;
            let rest = rest.replace("\\n", "").replace("\\r", "");
            let body = rest.trim_end().strip_suffix(&format!("-----END {label}-----"))?;
            Some(Self {
                label,
                der: BASE64_STANDARD.decode(String::from_iter(body.split_whitespace())).ok()?,
            })
        };
        parts().ok_or(Invalid::new(EXPECTED))
    }

    fn to_pem(&self) -> String {
        super::pem::block(self.label, &self.der)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PEM: &str = "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=\n-----END PUBLIC KEY-----\n";
    const JWK: &str =
        r#"{"kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}"#;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn any_way_of_pasting_is_the_same_key(line_end in "(\r?\n[ \t]{0,3}| |\\\\n|)", before in "\u{feff}?(subject=CN = a\n)?[ \n]{0,2}") {
            let pasted = before + &PEM.replace('\n', &line_end);
            prop_assert_eq!(pasted.parse::<PublicKey>().unwrap().to_string(), PEM);
        }

        #[test]
        fn a_text_splits_into_its_keys(keys in prop::collection::vec(prop::sample::select(&[PEM, JWK][..]), 0..4), gap in "[ \r\n]{0,2}") {
            let text = keys.join(&gap);
            prop_assert_eq!(PublicKey::each_in(&text), Vec::from_iter(keys.iter().map(|key| key.trim())));
        }

        #[test]
        fn garbage_is_no_key(text in "(-----|BEGIN |END |PUBLIC KEY|[{}\":å\n]|AAAA){0,12}") {
            prop_assert!(PublicKey::each_in(&text).iter().all(|key| key.parse::<PublicKey>().is_err()));
        }
    }
}
