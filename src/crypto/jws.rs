//! Signs JWTs with a key that is parsed once.
//!
//! Keyward recognises its own tokens by digest and never verifies one, so no `alg` or key that a
//! token names can have any effect.

use std::collections::BTreeMap;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RSA_PKCS1_SHA256,
};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Serialize;
use zeroize::Zeroizing;

use super::CryptoError;
use crate::domain::tokens::{Algorithm, JwtType, Kid, Thumbprint};
use crate::domain::values::{Choice, Text};

/// A public key's members (RFC 7517).
pub type Jwk = BTreeMap<&'static str, String>;

pub(super) enum PrivateKey {
    Rsa(rsa::KeyPair),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

pub struct Signer {
    key: PrivateKey,
    algorithm: Algorithm,
    kid: Kid,
}

/// A new private key, as PKCS #8.
pub fn generate(algorithm: Algorithm) -> Result<Zeroizing<Vec<u8>>, CryptoError> {
    Ok(Zeroizing::new(match algorithm {
        Algorithm::Rs256 => rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?.as_der()?.as_ref().to_vec(),
        Algorithm::Es256 => EcdsaKeyPair::generate(&P256)?.to_pkcs8v1()?.as_ref().to_vec(),
        Algorithm::EdDsa => Ed25519KeyPair::generate()?.to_pkcs8()?.as_ref().to_vec(),
    }))
}

impl Signer {
    pub fn new(algorithm: Algorithm, pkcs8: &[u8]) -> Result<Self, CryptoError> {
        Ok(Self::with(match algorithm {
            Algorithm::Rs256 => PrivateKey::Rsa(rsa::KeyPair::from_pkcs8(pkcs8)?),
            Algorithm::Es256 => PrivateKey::Ecdsa(EcdsaKeyPair::from_pkcs8(&P256, pkcs8)?),
            Algorithm::EdDsa => PrivateKey::Ed25519(Ed25519KeyPair::from_pkcs8(pkcs8)?),
        }))
    }

    pub(super) fn with(key: PrivateKey) -> Self {
        let algorithm = match key {
            PrivateKey::Rsa(_) => Algorithm::Rs256,
            PrivateKey::Ecdsa(_) => Algorithm::Es256,
            PrivateKey::Ed25519(_) => Algorithm::EdDsa,
        };
        let kid = Kid::stored(Thumbprint::of(&key.required_members()).as_str().to_owned());
        Self { key, algorithm, kid }
    }

    /// The key's RFC 7638 thumbprint.
    pub fn kid(&self) -> &Kid {
        &self.kid
    }

    pub fn jwk(&self) -> Jwk {
        let mut jwk = self.key.required_members();
        jwk.extend([
            ("use", "sig".to_owned()),
            ("alg", self.algorithm.to_string()),
            ("kid", self.kid.to_string()),
        ]);
        jwk
    }

    /// Whether one signature takes long enough to hold up other requests.
    pub fn is_slow(&self) -> bool {
        self.algorithm == Algorithm::Rs256
    }

    /// The header and payload, which `sign` completes.
    pub fn signing_input(&self, typ: JwtType, claims: &impl Serialize) -> Result<String, CryptoError> {
        #[derive(Serialize)]
        struct Header<'a> {
            alg: Algorithm,
            typ: JwtType,
            kid: &'a Kid,
        }

        signing_input(&Header { alg: self.algorithm, typ, kid: &self.kid }, claims)
    }

    /// Signs a client assertion. `kid` is the id under which the receiving server knows the key.
    pub fn assertion(&self, kid: Option<&str>, claims: &impl Serialize) -> Result<String, CryptoError> {
        let mut header = BTreeMap::from([("alg", self.algorithm.as_str())]);
        header.extend(kid.map(|kid| ("kid", kid)));
        self.sign(signing_input(&header, claims)?)
    }

    pub fn sign(&self, input: String) -> Result<String, CryptoError> {
        let signature = match &self.key {
            PrivateKey::Rsa(key) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), input.as_bytes(), &mut signature)?;
                signature
            }
            PrivateKey::Ecdsa(key) => key.sign(&SystemRandom::new(), input.as_bytes())?.as_ref().to_vec(),
            PrivateKey::Ed25519(key) => key.try_sign(input.as_bytes())?.as_ref().to_vec(),
        };
        Ok(with_signature(input, &signature))
    }
}

impl PrivateKey {
    fn required_members(&self) -> Jwk {
        match self {
            Self::Rsa(key) => Jwk::from([
                ("kty", "RSA".to_owned()),
                ("n", BASE64.encode(key.public_key().modulus().big_endian_without_leading_zero())),
                ("e", BASE64.encode(key.public_key().exponent().big_endian_without_leading_zero())),
            ]),
            Self::Ecdsa(key) => {
                // An uncompressed point: the byte 4, then both coordinates.
                let (x, y) = key.public_key().as_ref()[1..].split_at(32);
                Jwk::from([
                    ("kty", "EC".to_owned()),
                    ("crv", "P-256".to_owned()),
                    ("x", BASE64.encode(x)),
                    ("y", BASE64.encode(y)),
                ])
            }
            Self::Ed25519(key) => Jwk::from([
                ("kty", "OKP".to_owned()),
                ("crv", "Ed25519".to_owned()),
                ("x", BASE64.encode(key.public_key())),
            ]),
        }
    }
}

pub(super) fn signing_input(header: &impl Serialize, claims: &impl Serialize) -> Result<String, CryptoError> {
    Ok(format!("{}.{}", BASE64.encode(json(header)?), BASE64.encode(json(claims)?)))
}

pub(super) fn with_signature(mut input: String, signature: &[u8]) -> String {
    input.push('.');
    BASE64.encode_string(signature, &mut input);
    input
}

fn json(value: &impl Serialize) -> Result<Vec<u8>, CryptoError> {
    serde_json::to_vec(value).map_err(|_| CryptoError)
}
