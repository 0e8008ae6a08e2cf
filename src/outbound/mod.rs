//! Keyward's own HTTP connections to other servers.
//!
//! A ready-made client is not enough: address restrictions must also apply to pooled connections, and only
//! some requests may be sent twice.

mod connection;
mod exchange;
mod header_options;
pub mod health_check;
pub mod key_api;
pub mod key_set;

pub mod otlp;
mod pool;
mod retry;
pub mod smtp;
mod socket;
mod tls;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use url::{Host, Url};

use self::connection::OpenConnection;
pub use self::connection::{Body, BodyError};
pub use self::exchange::{AnswerLimits, ExchangeError};
pub use self::header_options::HeaderOptions;
use self::pool::Pool;
pub use self::pool::{Connection, SendError};
pub use self::retry::{PendingRequest, Retry};
use self::socket::Socket;
use self::tls::TrustedRoots;
use crate::crypto::trust::Authorities;
use crate::domain::apis::{Api, PinnedCertificate};
use crate::domain::values::{AllowedAddresses, Erased};

/// After a connection to an origin times out, that origin is tried last for this long.
const TIMEOUT_PENALTY: Duration = Duration::from_secs(30);
const MAX_TIMED_OUT_ORIGINS: usize = 1000;

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("its address is not public, and allowed_upstreams does not open it to whoever set its URL")]
    Forbidden,
    #[error("no connection was made in time")]
    TimedOut,
    #[error("{0}")]
    Failed(#[from] io::Error),
}

impl ConnectError {
    pub fn is_untrusted_certificate(&self) -> bool {
        let Self::Failed(error) = self else { return false };
        matches!(
            error.get_ref().and_then(|cause| cause.downcast_ref()),
            Some(rustls::Error::InvalidCertificate(_))
        )
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HttpVersion {
    Http1,
    /// With prior knowledge in the clear. Over TLS the server may choose HTTP/1.1 instead.
    Http2,
}

/// What a connection must satisfy, whether it is new or from the pool.
pub struct ConnectionRules<'a> {
    pub destinations: &'a AllowedAddresses,
    /// If set, the only certificate to trust, in place of the usual certificate authorities.
    pub pinned: Option<&'a PinnedCertificate>,
    pub version: HttpVersion,
}

impl<'a> ConnectionRules<'a> {
    pub fn plain(destinations: &'a AllowedAddresses) -> Self {
        Self { destinations, pinned: None, version: HttpVersion::Http1 }
    }

    pub fn for_endpoint_of(api: &'a Api, destinations: &'a AllowedAddresses) -> Self {
        let version = if api.uses_http2() { HttpVersion::Http2 } else { HttpVersion::Http1 };
        Self { destinations, pinned: api.pinned_certificate.as_ref(), version }
    }
}

pub struct HttpClient {
    pool: Erased<Arc<Pool>>,
    trust: Erased<TrustedRoots>,
    connect_timeout: Duration,
    headers: HeaderOptions,
    timed_out_at: Cache<String, Instant>,
}

impl HttpClient {
    pub fn start(authorities: Authorities, connect_timeout: Duration, headers: HeaderOptions) -> Self {
        Self {
            pool: Erased::new(Pool::start()),
            trust: Erased::new(TrustedRoots::new(authorities)),
            connect_timeout,
            headers,
            timed_out_at: Cache::new(MAX_TIMED_OUT_ORIGINS),
        }
    }

    /// `origin` is a URL's scheme, host and port.
    pub async fn connection(
        &self,
        origin: &str,
        rules: &ConnectionRules<'_>,
        retry: Retry,
    ) -> Result<Connection, ConnectError> {
        if let Some(idle) = self.pool.reuse(origin, rules, retry) {
            return Ok(idle);
        }
        let opened = timeout(self.connect_timeout, Box::pin(self.open(origin, rules))).await;
        let opened = opened.unwrap_or(Err(ConnectError::TimedOut));
        if matches!(opened, Err(ConnectError::TimedOut)) {
            self.timed_out_at.insert(origin.to_owned(), Instant::now());
        }
        Ok(self.pool.adopt(origin, opened?))
    }

    pub fn timed_out_recently(&self, origin: &str) -> bool {
        self.timed_out_at.get(origin).is_some_and(|at| at.elapsed() < TIMEOUT_PENALTY)
    }

    async fn open(&self, origin: &str, rules: &ConnectionRules<'_>) -> Result<OpenConnection, ConnectError> {
        let url = Url::parse(origin).map_err(io::Error::other)?;
        // Resolve once and connect to the checked addresses, so that DNS rebinding cannot bypass the check.
        let (stream, address) = self.first_to_answer(&resolve(&url, rules.destinations).await?).await?;
        stream.set_nodelay(true)?;
        let stream = Socket(stream);
        Ok(if url.scheme() == "https" {
            let (stream, version) = self.trust.secure(host_of(&url), stream, rules).await?;
            OpenConnection::over(stream, version, address.ip(), rules, self.headers).await?
        } else {
            OpenConnection::over(stream, rules.version, address.ip(), rules, self.headers).await?
        })
    }

    async fn first_to_answer(
        &self,
        addresses: &[SocketAddr],
    ) -> Result<(TcpStream, SocketAddr), ConnectError> {
        let mut failure = ConnectError::Forbidden;
        for address in addresses {
            let share = self.connect_timeout / if addresses.len() > 1 { 2 } else { 1 };
            failure = match timeout(share, TcpStream::connect(address)).await {
                Ok(Ok(stream)) => return Ok((stream, *address)),
                Ok(Err(error)) => error.into(),
                Err(_) => ConnectError::TimedOut,
            };
        }
        Err(failure)
    }
}

fn host_of(url: &Url) -> String {
    match url.host() {
        Some(Host::Ipv6(address)) => address.to_string(),
        _ => url.host_str().unwrap_or_default().to_owned(),
    }
}

/// The URL's addresses that are among `destinations`.
async fn resolve(url: &Url, destinations: &AllowedAddresses) -> io::Result<Vec<SocketAddr>> {
    let resolved = lookup_host((host_of(url), url.port_or_known_default().unwrap_or_default())).await?;
    Ok(resolved.filter(|address| destinations.include(address.ip())).collect())
}

/// Whether `origin` resolves, and only to addresses outside `destinations`.
pub async fn is_forbidden(origin: &str, destinations: &AllowedAddresses) -> bool {
    let Ok(url) = Url::parse(origin) else { return false };
    resolve(&url, destinations).await.is_ok_and(|allowed| allowed.is_empty())
}
