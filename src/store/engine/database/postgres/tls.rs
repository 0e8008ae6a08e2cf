//! What `sslmode` and the certificates' parameters mean. They mean what they do to libpq.

use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fs};

use anyhow::Context;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use crate::crypto::pem;
use crate::crypto::trust::{self, Authorities, NameCheck, Verifier};
use crate::domain::values::{Invalid, choice_type, ensure};

choice_type!(SslMode {
    Disable = "disable",
    Allow = "allow",
    Prefer = "prefer",
    Require = "require",
    VerifyCa = "verify-ca",
    VerifyFull = "verify-full",
});

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Plain,
    Tls,
}

/// A file's name. In a variable it may also be the PEM itself.
#[derive(Clone)]
struct PemSource(String);

impl PemSource {
    /// libpq falls back on a file in `~/.postgresql`, if it is there.
    fn or_in_home(given: Option<&Self>, file: &str) -> Option<Self> {
        given.cloned().or_else(|| {
            let path = PathBuf::from(env::var_os("HOME")?).join(".postgresql").join(file);
            path.exists().then(|| Self(path.display().to_string()))
        })
    }

    fn read<T>(&self, parameter: &str, parse: impl FnOnce(&[u8]) -> anyhow::Result<T>) -> anyhow::Result<T> {
        if self.0.contains("-----BEGIN") {
            return parse(self.0.as_bytes()).with_context(|| format!("cannot use {parameter}"));
        }
        let read = || parse(&Zeroizing::new(fs::read(&self.0)?));
        read().with_context(|| format!("cannot use {} as {parameter}", self.0))
    }
}

#[derive(Clone)]
pub struct TlsSettings {
    mode: SslMode,
    /// `sslrootcert=system`.
    trusts_system: bool,
    root: Option<PemSource>,
    certificate: Option<PemSource>,
    key: Option<PemSource>,
}

impl TlsSettings {
    pub fn new(
        mode: Option<SslMode>,
        root: Option<&str>,
        certificate: Option<&str>,
        key: Option<&str>,
    ) -> Result<Self, Invalid> {
        let trusts_system = root == Some("system");
        let mode = mode.unwrap_or(if trusts_system { SslMode::VerifyFull } else { SslMode::Prefer });
        ensure(
            !trusts_system || mode == SslMode::VerifyFull,
            "must have sslmode=verify-full with sslrootcert=system",
        )?;
        let source = |text: Option<&str>| text.map(|text| PemSource(text.to_owned()));
        Ok(Self {
            mode,
            trusts_system,
            root: source(root),
            certificate: source(certificate),
            key: source(key),
        })
    }

    /// The second is tried if the server or the handshake fails the first.
    pub fn transports(&self) -> &'static [Transport] {
        match self.mode {
            SslMode::Disable => &[Transport::Plain],
            SslMode::Allow => &[Transport::Plain, Transport::Tls],
            SslMode::Prefer => &[Transport::Tls, Transport::Plain],
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => &[Transport::Tls],
        }
    }

    /// Reads the files, so that a new connection gets a renewed certificate.
    pub fn connector(&self, ca_certs: &Authorities) -> anyhow::Result<TlsConnector> {
        let config = trust::client_config(self.verifier(ca_certs)?)?;
        let Some(chain) = PemSource::or_in_home(self.certificate.as_ref(), "postgresql.crt") else {
            return Ok(Arc::new(config.with_no_client_auth()).into());
        };
        let key =
            PemSource::or_in_home(self.key.as_ref(), "postgresql.key").context("sslcert needs sslkey")?;
        let key = trust::provider().key_provider.load_private_key(key.read("sslkey", pem::private_key)?)?;
        // Not `with_client_auth_cert`, which refuses a version 1 certificate.
        let identity =
            SingleCertAndKey::from(CertifiedKey::new(chain.read("sslcert", pem::certificates)?, key));
        Ok(Arc::new(config.with_client_cert_resolver(Arc::new(identity))).into())
    }

    fn verifier(&self, ca_certs: &Authorities) -> anyhow::Result<Verifier> {
        let name_check =
            if self.mode == SslMode::VerifyFull { NameCheck::Required } else { NameCheck::Skipped };
        let verifies = matches!(self.mode, SslMode::VerifyCa | SslMode::VerifyFull);
        let root = PemSource::or_in_home(self.root.as_ref(), "root.crt").filter(|_| !self.trusts_system);
        let root = root.map(|root| root.read("sslrootcert", Authorities::in_pem)).transpose()?;
        Ok(match root {
            Some(root) if self.root.is_some() || !verifies => Verifier::trusting(root, name_check),
            None if !verifies => Verifier::of_nothing(),
            in_home => Verifier::trusting(in_home.unwrap_or_default().and(ca_certs.clone()), name_check)
                .and_the_system(),
        })
    }
}
