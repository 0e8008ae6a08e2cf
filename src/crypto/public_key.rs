//! Other people's public keys, read from PEM or from a JWK (RFC 7517).

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ED25519, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RSA_PSS_2048_8192_SHA256,
    VerificationAlgorithm,
};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use jsonwebtoken::crypto::verify;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, DecodingKeyKind};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::domain::tokens::Thumbprint;
use crate::domain::values::{Choice, Invalid, choice_type, ensure};

pub const IS_PRIVATE: &str = "is a private key, or a shared one; give only the public half";
const UNSUPPORTED: &str = "must be a whole RSA, P-256 or Ed25519 public key";
const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

choice_type!(
    /// What a client may sign with.
    ClientAlgorithm { Rs256 = "RS256", Ps256 = "PS256", Es256 = "ES256", EdDsa = "EdDSA" }
);

impl ClientAlgorithm {
    /// Case-sensitive. Also accepts `Ed25519`, RFC 9864's name for EdDSA, which some clients send.
    pub fn named(name: &str) -> Option<Self> {
        let found = Self::ALL.iter().copied().find(|algorithm| algorithm.as_str() == name);
        found.or((name == "Ed25519").then_some(Self::EdDsa))
    }

    pub fn names() -> Vec<&'static str> {
        Self::ALL.iter().map(|algorithm| algorithm.as_str()).collect()
    }

    fn in_jsonwebtoken(self) -> Algorithm {
        match self {
            Self::Rs256 => Algorithm::RS256,
            Self::Ps256 => Algorithm::PS256,
            Self::Es256 => Algorithm::ES256,
            Self::EdDsa => Algorithm::EdDSA,
        }
    }

    fn verification(self) -> &'static dyn VerificationAlgorithm {
        match self {
            Self::Rs256 => &RSA_PKCS1_2048_8192_SHA256,
            Self::Ps256 => &RSA_PSS_2048_8192_SHA256,
            Self::Es256 => &ECDSA_P256_SHA256_FIXED,
            Self::EdDsa => &ED25519,
        }
    }
}

impl Thumbprint {
    /// `members` must be exactly the JWK members that RFC 7638 requires for the key's type.
    pub fn of(members: &BTreeMap<&str, impl Serialize>) -> Self {
        Self(sha256(&serde_json::to_vec(members).unwrap_or_default()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Returns the hash in base64url.
pub fn sha256(bytes: &[u8]) -> String {
    BASE64.encode(digest(&SHA256, bytes))
}

#[derive(Debug)]
pub struct VerifyingKey {
    pub kid: Option<String>,
    /// Limited by the key's type, so a token's `alg` header cannot cause algorithm confusion.
    algorithms: Vec<ClientAlgorithm>,
    key: DecodingKey,
}

impl VerifyingKey {
    /// A SubjectPublicKeyInfo, or an RSA key as PKCS #1.
    pub fn from_der(der: &[u8]) -> Result<Self, Invalid> {
        if let Ok(key) = rsa::PublicKey::from_der(der) {
            check_modulus(key.modulus().big_endian_without_leading_zero())?;
        }
        Self::parse(der, ClientAlgorithm::ALL)
    }

    pub fn from_jwk(jwk: &Value) -> Result<(Self, Thumbprint), Invalid> {
        ensure(jwk.get("keys").is_none(), "is a set of keys; give each key by itself")?;
        ensure(PRIVATE_MEMBERS.iter().all(|name| jwk.get(name).is_none()), IS_PRIVATE)?;
        let verifies = |operations: &Vec<Value>| operations.iter().any(|operation| operation == "verify");
        ensure(
            jwk.get("use").is_none_or(|purpose| purpose == "sig")
                && jwk["key_ops"].as_array().is_none_or(verifies),
            "is not for verifying signatures, by its own use or key_ops",
        )?;
        let (algorithms, members) = key_type(jwk).ok_or(Invalid::new(UNSUPPORTED))?;
        let bytes = key_bytes(jwk, members)?;
        let stated = jwk.get("alg").map(|name| name.as_str().and_then(ClientAlgorithm::named));
        let allowed = algorithms.iter().filter(|own| stated.is_none_or(|stated| stated == Some(**own)));
        let allowed = Vec::from_iter(allowed.copied());
        ensure(
            !allowed.is_empty(),
            "has an alg that is not RS256, PS256, ES256 or EdDSA, or not its type's",
        )?;
        let key = Self { kid: jwk["kid"].as_str().map(str::to_owned), ..Self::parse(&bytes, &allowed)? };
        Ok((key, Thumbprint::of(&members.iter().map(|name| (*name, &jwk[name])).collect())))
    }

    /// `jsonwebtoken` accepts any bytes as a key, so aws-lc-rs checks which algorithms the key is valid for.
    fn parse(bytes: &[u8], candidates: &[ClientAlgorithm]) -> Result<Self, Invalid> {
        let is_key_of =
            |algorithm: &ClientAlgorithm| ParsedPublicKey::new(algorithm.verification(), bytes).is_ok();
        let algorithms = Vec::from_iter(candidates.iter().copied().filter(is_key_of));
        let key = match algorithms.first().ok_or(Invalid::new(UNSUPPORTED))? {
            ClientAlgorithm::Rs256 | ClientAlgorithm::Ps256 => DecodingKey::from_rsa_der(bytes),
            ClientAlgorithm::Es256 => DecodingKey::from_ec_der(bytes),
            ClientAlgorithm::EdDsa => DecodingKey::from_ed_der(bytes),
        };
        Ok(Self { kid: None, algorithms, key })
    }

    pub fn takes(&self, algorithm: ClientAlgorithm) -> bool {
        self.algorithms.contains(&algorithm)
    }

    /// `signature` is in base64url.
    pub fn verifies(&self, algorithm: ClientAlgorithm, message: &str, signature: &str) -> bool {
        self.takes(algorithm)
            && verify(signature, message.as_bytes(), &self.key, algorithm.in_jsonwebtoken()).unwrap_or(false)
    }
}

/// The algorithms of the key's type, and the members that the type requires.
fn key_type(jwk: &Value) -> Option<(&'static [ClientAlgorithm], &'static [&'static str])> {
    match (jwk["kty"].as_str()?, jwk["crv"].as_str()) {
        ("RSA", _) => Some((&[ClientAlgorithm::Rs256, ClientAlgorithm::Ps256], &["e", "kty", "n"])),
        ("EC", Some("P-256")) => Some((&[ClientAlgorithm::Es256], &["crv", "kty", "x", "y"])),
        ("OKP", Some("Ed25519")) => Some((&[ClientAlgorithm::EdDsa], &["crv", "kty", "x"])),
        _ => None,
    }
}

/// The key in a form that aws-lc-rs reads.
fn key_bytes(jwk: &Value, members: &[&str]) -> Result<Vec<u8>, Invalid> {
    const COORDINATE_LENGTH: usize = 43;
    let unsupported = || Invalid::new(UNSUPPORTED);
    // Some libraries pad their base64, which `jsonwebtoken` refuses.
    let unpadded = |name: &str| jwk[name].as_str().map(|text| text.trim_end_matches('='));
    let is_whole =
        |name: &&str| !matches!(*name, "x" | "y") || unpadded(name).map(str::len) == Some(COORDINATE_LENGTH);
    ensure(members.iter().all(is_whole), UNSUPPORTED)?;
    let required = Value::from_iter(members.iter().map(|name| (*name, unpadded(name))));
    let key = Jwk::deserialize(required)
        .ok()
        .and_then(|jwk| DecodingKey::from_jwk(&jwk).ok())
        .ok_or_else(unsupported)?;
    match key.kind() {
        DecodingKeyKind::SecretOrDer(bytes) => Ok(bytes.clone()),
        DecodingKeyKind::RsaModulusExponent { n, e } => {
            // Strip leading zeros, because Java writes a sign byte.
            let [n, e] =
                [n, e].map(|number| Vec::from_iter(number.iter().copied().skip_while(|byte| *byte == 0)));
            check_modulus(&n)?;
            Ok(rsa::PublicKeyComponents { n, e }.as_der().map_err(|_| unsupported())?.as_ref().to_vec())
        }
    }
}

fn check_modulus(modulus: &[u8]) -> Result<(), Invalid> {
    let bits = modulus.len() * 8 - modulus.first().map_or(0, |first| first.leading_zeros() as usize);
    ensure((2048..=8192).contains(&bits), format!("is an RSA key of {bits} bits, and must have 2048 to 8192"))
}
