//! Certificates and keys in PEM files, however an editor saved them.

use std::str::FromStr;

use anyhow::{Context, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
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
