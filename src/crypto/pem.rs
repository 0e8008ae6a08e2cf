//! Certificates and keys in PEM files, however an editor saved them.

use std::str::FromStr;

use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use zeroize::Zeroizing;

use crate::domain::apis::PinnedCertificate;
use crate::domain::values::{Invalid, Text, encoding, text};

fn text(file: &[u8]) -> anyhow::Result<Zeroizing<String>> {
    encoding::decode(file).map(Zeroizing::new).ok().context("the file is not PEM text")
}

/// Fails if the file has no certificate, so the list is never empty.
pub fn certificates(file: &[u8]) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text(file)?.as_bytes()).collect();
    // The parser's own error would quote a line, which may be part of a key.
    let found = found.ok().context("the PEM is damaged")?;
    ensure!(!found.is_empty(), "the file has no BEGIN CERTIFICATE line");
    Ok(found)
}

pub fn private_key(file: &[u8]) -> anyhow::Result<PrivateKeyDer<'static>> {
    let text = text(file)?;
    ensure!(!text.contains("ENCRYPTED"), "the key has a passphrase; `openssl pkey` takes it off");
    PrivateKeyDer::from_pem_slice(text.as_bytes()).ok().context("the file has no whole PRIVATE KEY block")
}

/// A certificate chain and its key as plain PEM, for a library that parses them itself.
pub struct PemIdentity {
    pub chain: String,
    pub key: Zeroizing<String>,
}

impl PemIdentity {
    pub fn read(chain: &[u8], key: &[u8]) -> anyhow::Result<Self> {
        let chain = certificates(chain)?;
        let key = private_key(key)?;
        let label = match key {
            PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
            PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        let identity = Self {
            chain: chain.iter().map(|der| block("CERTIFICATE", der)).collect(),
            key: block(label, key.secret_der()).into(),
        };
        CertifiedKey::from_der(chain, key, &super::trust::provider())
            .context("the key is not that of the first certificate, or the certificate is of version 1")?;
        Ok(identity)
    }
}

pub fn block(label: &str, der: &[u8]) -> String {
    let lines = String::from_iter(der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n"));
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

impl FromStr for PinnedCertificate {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        const EXPECTED: &str = "must be one certificate as PEM, and no key";
        let is_plain = raw.len() <= 32_000 && !raw.contains("PRIVATE KEY") && !raw.contains('\0');
        let found = certificates(raw.as_bytes()).ok().filter(|found| is_plain && found.len() == 1);
        text::ensure(found.is_some_and(|found| are_readable(&found)), EXPECTED)?;
        Ok(Self::stored(raw.to_owned()))
    }
}

pub fn are_readable(certificates: &[CertificateDer<'static>]) -> bool {
    certificates.iter().all(|certificate| rustls::RootCertStore::empty().add(certificate.clone()).is_ok())
}
