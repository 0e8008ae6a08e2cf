//! A client's private key, from a PEM or a JWK file.

use anyhow::{Context, ensure};
use aws_lc_rs::rsa::{self, KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, Ed25519KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use serde_json::Value;
use zeroize::Zeroizing;

use super::jws::{PrivateKey, Signer};
use super::pem;
use crate::domain::values::encoding;

const UNSUPPORTED: &str = "the key is not a whole P-256, Ed25519 or plain RSA key of at least 2048 bits";

/// Returns a signer for the key, and the key's `kid` if the file has one.
pub fn read(file: &[u8]) -> anyhow::Result<(Signer, Option<String>)> {
    let text = Zeroizing::new(encoding::decode(file).ok().context("the file is neither PEM nor a JWK")?);
    if !text.trim_start().starts_with('{') {
        let key = from_der(pem::private_key(file)?.secret_der()).context(UNSUPPORTED)?;
        return Ok((Signer::with(key), None));
    }
    let jwk: Value = serde_json::from_str(&text).ok().context("the JWK is not JSON")?;
    ensure!(jwk.get("d").is_some(), "the file is not one private JWK");
    Ok((Signer::with(from_jwk(&jwk).context(UNSUPPORTED)?), jwk["kid"].as_str().map(str::to_owned)))
}

fn from_der(der: &[u8]) -> Option<PrivateKey> {
    (rsa::KeyPair::from_pkcs8(der).or_else(|_| rsa::KeyPair::from_der(der)).map(PrivateKey::Rsa))
        .or_else(|_| EcdsaKeyPair::from_private_key_der(&P256, der).map(PrivateKey::Ecdsa))
        .or_else(|_| Ed25519KeyPair::from_pkcs8(der).map(PrivateKey::Ed25519))
        .ok()
}

fn from_jwk(jwk: &Value) -> Option<PrivateKey> {
    let part = |name| member(jwk, name);
    let d = part("d")?;
    match (jwk["kty"].as_str()?, jwk["crv"].as_str()) {
        ("RSA", _) => {
            let public_key = PublicKeyComponents { n: part("n")?, e: part("e")? };
            let p = part("p")?;
            let q = part("q")?;
            let parts = KeyPairComponents {
                public_key,
                d,
                p,
                q,
                dP: part("dp")?,
                dQ: part("dq")?,
                qInv: part("qi")?,
            };
            rsa::KeyPair::from_components(&parts).ok().map(PrivateKey::Rsa)
        }
        ("EC", Some("P-256")) => {
            EcdsaKeyPair::from_private_key_and_public_key(&P256, &d, &point(jwk)?).ok().map(PrivateKey::Ecdsa)
        }
        ("OKP", Some("Ed25519")) => {
            Ed25519KeyPair::from_seed_and_public_key(&d, &part("x")?).ok().map(PrivateKey::Ed25519)
        }
        _ => None,
    }
}

fn member(jwk: &Value, name: &str) -> Option<Vec<u8>> {
    BASE64.decode(jwk[name].as_str()?.trim_end_matches('=')).ok()
}

/// The public key as an uncompressed EC point: the byte 4, then both coordinates.
fn point(jwk: &Value) -> Option<Vec<u8>> {
    let x = member(jwk, "x")?;
    let y = member(jwk, "y")?;
    (x.len() == 32 && y.len() == 32).then(|| [&[4], &x[..], &y].concat())
}
