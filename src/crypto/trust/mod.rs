//! Which certificates of other servers are trusted.

mod verifier;
mod version_1;

use std::fs;
use std::path::Path;
use std::sync::Arc;

use rustls::client::WantsClientCert;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, ConfigBuilder};

pub use self::verifier::{NameCheck, Verifier};
use super::pem;

/// The certificate authorities that the operator has named.
#[derive(Clone, Debug, Default)]
pub struct Authorities(Vec<CertificateDer<'static>>);

impl Authorities {
    pub fn in_file(file: &Path) -> anyhow::Result<Self> {
        Self::in_pem(&fs::read(file)?)
    }

    pub fn in_pem(text: &[u8]) -> anyhow::Result<Self> {
        let certificates = pem::certificates(text)?;
        anyhow::ensure!(pem::are_readable(&certificates), "a certificate is damaged");
        Ok(Self(certificates))
    }

    pub fn and(self, others: Self) -> Self {
        Self([self.0, others.0].concat())
    }

    pub fn certificates(&self) -> &[CertificateDer<'static>] {
        &self.0
    }

    /// These and the system's, for a library that takes one list in place of the system's. None if there are
    /// only the system's.
    pub fn pem_with_the_systems(&self) -> Option<Vec<u8>> {
        let block = |der: &CertificateDer<'_>| pem::block("CERTIFICATE", der);
        (!self.0.is_empty())
            .then(|| String::from_iter(system().iter().chain(&self.0).map(block)).into_bytes())
    }
}

fn system() -> Vec<CertificateDer<'static>> {
    let mut found = rustls_native_certs::load_native_certs().certs;
    found.retain(|certificate| pem::are_readable(std::slice::from_ref(certificate)));
    found
}

pub fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

pub fn client_config(
    verifier: impl ServerCertVerifier + 'static,
) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>, rustls::Error> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    // rustls requires `dangerous()` for any custom verifier.
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)))
}
