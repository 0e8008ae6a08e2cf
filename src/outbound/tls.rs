//! Verifying other servers' certificates.

use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use rustls::ClientConfig;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls_platform_verifier::Verifier;
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::pinning::Pinned;
use super::socket::Socket;
use super::{ConnectionRules, HttpVersion};
use crate::crypto::pem;
use crate::domain::apis::PinnedCertificate;
use crate::domain::values::Text;

const HTTP2: &[u8] = b"h2";
const HTTP1: &[u8] = b"http/1.1";

/// The system's certificate authorities, and the operator's own.
#[derive(Default)]
pub struct TrustedRoots {
    extra: Vec<CertificateDer<'static>>,
    /// Built on first use, since loading the system's roots costs time and memory and is often not needed.
    connector: OnceCell<TlsConnector>,
}

impl TrustedRoots {
    pub fn with_authorities_in(file: &Path) -> anyhow::Result<Self> {
        let extra = pem::certificates(&fs::read(file)?)?;
        anyhow::ensure!(pem::are_readable(&extra), "a certificate is damaged");
        Ok(Self { extra, connector: OnceCell::new() })
    }

    pub(super) async fn secure(
        &self,
        host: String,
        stream: Socket,
        rules: &ConnectionRules<'_>,
    ) -> io::Result<(TlsStream<Socket>, HttpVersion)> {
        let make = || async {
            let extra = self.extra.clone();
            spawn_blocking(move || connector(Verifier::new_with_extra_roots(extra, provider())?))
                .await?
                .map_err(io::Error::other)
        };
        let connector = match rules.pinned {
            Some(pinned) => pinned_connector(pinned).map_err(io::Error::other)?,
            None => self.connector.get_or_try_init(make).await?.clone(),
        };
        let offered = match rules.version {
            HttpVersion::Http1 => vec![HTTP1.to_vec()],
            HttpVersion::Http2 => vec![HTTP2.to_vec(), HTTP1.to_vec()],
        };
        let name = ServerName::try_from(host).map_err(io::Error::other)?;
        let stream = connector.with_alpn(offered).connect(name, stream).await?;
        let is_http2 = stream.get_ref().1.alpn_protocol() == Some(HTTP2);
        Ok((stream, if is_http2 { HttpVersion::Http2 } else { HttpVersion::Http1 }))
    }
}

fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

fn pinned_connector(pinned: &PinnedCertificate) -> anyhow::Result<TlsConnector> {
    let certificate = pem::certificates(pinned.as_str().as_bytes())?.swap_remove(0);
    Ok(connector(Pinned::new(certificate, provider())?)?)
}

fn connector(verifier: impl ServerCertVerifier + 'static) -> Result<TlsConnector, rustls::Error> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    // rustls requires `dangerous()` for any custom verifier. Certificates are still verified.
    let config =
        builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth();

    Ok(Arc::new(config).into())
}
