//! TLS to backends, key sets, providers and portals.

use std::io;
use std::sync::Arc;

use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::ServerName;
use rustls_platform_verifier::Verifier as PlatformVerifier;
use tokio::sync::OnceCell;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::socket::Socket;
use super::{ConnectionRules, HttpVersion};
use crate::crypto::trust::{self, Authorities, Verifier};
use crate::domain::apis::PinnedCertificate;
use crate::domain::values::Text;

const HTTP2: &[u8] = b"h2";
const HTTP1: &[u8] = b"http/1.1";

/// The system's certificate authorities, and the operator's own.
pub struct TrustedRoots {
    extra: Authorities,
    /// Built on first use, since loading the system's roots costs time and memory and is often not needed.
    connector: OnceCell<TlsConnector>,
}

impl TrustedRoots {
    pub fn new(extra: Authorities) -> Self {
        Self { extra, connector: OnceCell::new() }
    }

    pub async fn secure(
        &self,
        host: String,
        stream: Socket,
        rules: &ConnectionRules<'_>,
    ) -> io::Result<(TlsStream<Socket>, HttpVersion)> {
        let make = || async {
            let extra = self.extra.certificates().to_vec();
            spawn_blocking(move || {
                connector(PlatformVerifier::new_with_extra_roots(extra, trust::provider())?)
            })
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

fn pinned_connector(pinned: &PinnedCertificate) -> anyhow::Result<TlsConnector> {
    Ok(connector(Verifier::pinned_to(Authorities::in_pem(pinned.as_str().as_bytes())?))?)
}

fn connector(verifier: impl ServerCertVerifier + 'static) -> Result<TlsConnector, rustls::Error> {
    Ok(Arc::new(trust::client_config(verifier)?.with_no_client_auth()).into())
}
