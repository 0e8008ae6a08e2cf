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
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::domain::values::text::{Choice, Invalid, choice_type, ensure};

pub const IS_PRIVATE: &str = "is a private key, or a shared one; give only the public half";
const UNSUPPORTED: &str = "must be a whole RSA, P-256 or Ed25519 public key";
const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

choice_type!(
    /// What a client may sign with.
    ClientAlgorithm { Rs256 = "RS256", Ps256 = "PS256", Es256 = "ES256", EdDsa = "EdDSA" }
);

impl ClientAlgorithm {
    /// Exactly as spelt. RFC 9864 has renamed the last, and some clients follow it.
    pub fn named(name: &str) -> Option<Self> {
        let found = Self::ALL.iter().copied().find(|algorithm| algorithm.as_str() == name);
        found.or((name == "Ed25519").then_some(Self::EdDsa))
    }

    pub fn names() -> Vec<&'static str> {
        Self::ALL.iter().map(|algorithm| algorithm.as_str()).collect()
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

/// A key's SHA-256 thumbprint (RFC 7638).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thumbprint(String);

impl Thumbprint {
    /// `members` are those that the key's type requires.
    pub fn of(members: &BTreeMap<&str, impl Serialize>) -> Self {
        Self(sha256(&serde_json::to_vec(members).unwrap_or_default()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// In base64url.
pub fn sha256(bytes: &[u8]) -> String {
    BASE64.encode(digest(&SHA256, bytes))
}

#[derive(Debug)]
pub struct VerifyingKey {
    pub kid: Option<String>,
    /// The key's type decides these, so a token's header cannot have it taken for another type.
    uses: Vec<(ClientAlgorithm, ParsedPublicKey)>,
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
        let (bytes, algorithms, members) = material(jwk).ok_or(Invalid::new(UNSUPPORTED))??;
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

    fn parse(bytes: &[u8], algorithms: &[ClientAlgorithm]) -> Result<Self, Invalid> {
        let parse = |algorithm: &ClientAlgorithm| {
            Some((*algorithm, ParsedPublicKey::new(algorithm.verification(), bytes).ok()?))
        };
        let uses = Vec::from_iter(algorithms.iter().filter_map(parse));
        ensure(!uses.is_empty(), UNSUPPORTED).map(|()| Self { kid: None, uses })
    }

    pub fn takes(&self, algorithm: ClientAlgorithm) -> bool {
        self.uses.iter().any(|(own, _)| *own == algorithm)
    }

    pub fn verifies(&self, algorithm: ClientAlgorithm, message: &[u8], signature: &[u8]) -> bool {
        self.uses.iter().any(|(own, key)| *own == algorithm && key.verify_sig(message, signature).is_ok())
    }
}

/// The key's bytes, the algorithms of its type, and the members that its type requires.
type Material = (Vec<u8>, &'static [ClientAlgorithm], &'static [&'static str]);

fn material(jwk: &Value) -> Option<Result<Material, Invalid>> {
    let coordinate = |name| member(jwk, name).filter(|bytes| bytes.len() == 32);
    Some(Ok(match (jwk["kty"].as_str()?, jwk["crv"].as_str()) {
        ("RSA", _) => {
            let [n, e] = [member(jwk, "n")?, member(jwk, "e")?]
                // Java writes a sign byte.
                .map(|number| Vec::from_iter(number.into_iter().skip_while(|byte| *byte == 0)));
            if let Err(reason) = check_modulus(&n) {
                return Some(Err(reason));
            }
            let der = rsa::PublicKeyComponents { n, e }.as_der().ok()?;
            (der.as_ref().to_vec(), &[ClientAlgorithm::Rs256, ClientAlgorithm::Ps256], &["e", "kty", "n"])
        }
        ("EC", Some("P-256")) => (point(jwk)?, &[ClientAlgorithm::Es256], &["crv", "kty", "x", "y"]),
        ("OKP", Some("Ed25519")) => (coordinate("x")?, &[ClientAlgorithm::EdDsa], &["crv", "kty", "x"]),
        _ => return None,
    }))
}

pub(super) fn member(jwk: &Value, name: &str) -> Option<Vec<u8>> {
    BASE64.decode(jwk[name].as_str()?.trim_end_matches('=')).ok()
}

/// Uncompressed: the byte 4, then both coordinates.
pub(super) fn point(jwk: &Value) -> Option<Vec<u8>> {
    let (x, y) = (member(jwk, "x")?, member(jwk, "y")?);
    (x.len() == 32 && y.len() == 32).then(|| [&[4], &x[..], &y].concat())
}

fn check_modulus(modulus: &[u8]) -> Result<(), Invalid> {
    let bits = modulus.len() * 8 - modulus.first().map_or(0, |first| first.leading_zeros() as usize);
    ensure((2048..=8192).contains(&bits), format!("is an RSA key of {bits} bits, and must have 2048 to 8192"))
}
