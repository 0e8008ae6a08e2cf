//! Keys, signing, encryption and hashing, built on aws-lc-rs and RustCrypto's Argon2 and HMAC.

pub mod dpop;
pub mod foreign_jwt;
pub mod jws;
pub mod key_file;
pub mod master_key;
mod pasted_key;
pub mod pem;
pub mod public_key;
pub mod random;
mod sealing;
pub mod trust;
pub mod vault;

/// Deliberately vague: the caller knows what it was doing, and the primitives tell no more.
#[derive(Debug, thiserror::Error)]
#[error("a cryptographic operation failed")]
pub struct CryptoError;

impl From<aws_lc_rs::error::Unspecified> for CryptoError {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self
    }
}

impl From<aws_lc_rs::error::KeyRejected> for CryptoError {
    fn from(_: aws_lc_rs::error::KeyRejected) -> Self {
        Self
    }
}

/// A short hash for telling texts apart. The hash is unkeyed, so do not use it on secrets.
pub fn checksum(text: &str) -> String {
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, text.as_bytes());
    digest.as_ref().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}
