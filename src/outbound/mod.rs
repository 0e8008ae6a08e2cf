//! Keyward's own HTTP connections to other servers.
//!
//! An off-the-filter client is not enough: address restrictions must also apply to pooled connections, and a
//! request may be retried on another endpoint only if none of it was sent.

mod exchange;
pub mod key_api;
pub mod key_set;
mod pinning;
mod pool;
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

pub use self::exchange::{AnswerLimits, ExchangeError};
pub use self::pool::{Body, BodyError, Connection, SendError};
use self::pool::{OpenConnection, Pool};
use self::socket::Socket;
pub use self::tls::TrustedRoots;
use crate::domain::apis::PinnedCertificate;
use crate::domain::values::AllowedAddresses;
use crate::domain::values::Erased;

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

/// What a connection must satisfy, whether it is new or from the pool.
pub struct ConnectionRules<'a> {
    pub destinations: &'a AllowedAddresses,
    /// If set, the only certificate to trust, in place of the usual certificate authorities.
    pub pinned: Option<&'a PinnedCertificate>,
}

pub struct HttpClient {
    pool: Erased<Arc<Pool>>,
    trust: Erased<TrustedRoots>,
    connect_timeout: Duration,
    timed_out_at: Cache<String, Instant>,
}

impl HttpClient {
    pub fn start(trust: TrustedRoots, connect_timeout: Duration) -> Self {
        Self {
            pool: Erased::new(Pool::start()),
            trust: Erased::new(trust),
            connect_timeout,
            timed_out_at: Cache::new(MAX_TIMED_OUT_ORIGINS),
        }
    }

    /// `origin` is a URL's scheme, host and port.
    pub async fn connection(
        &self,
        origin: &str,
        terms: &ConnectionRules<'_>,
    ) -> Result<Connection, ConnectError> {
        if let Some(idle) = self.pool.reuse(origin, terms) {
            return Ok(idle);
        }
        let opened = timeout(self.connect_timeout, Box::pin(self.open(origin, terms))).await;
        let opened = opened.unwrap_or(Err(ConnectError::TimedOut));
        if matches!(opened, Err(ConnectError::TimedOut)) {
            self.timed_out_at.insert(origin.to_owned(), Instant::now());
        }
        Ok(self.pool.adopt(origin, opened?))
    }

    pub fn timed_out_recently(&self, origin: &str) -> bool {
        self.timed_out_at.get(origin).is_some_and(|at| at.elapsed() < TIMEOUT_PENALTY)
    }

    async fn open(&self, origin: &str, terms: &ConnectionRules<'_>) -> Result<OpenConnection, ConnectError> {
        let url = Url::parse(origin).map_err(io::Error::other)?;
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            _ => url.host_str().unwrap_or_default().to_owned(),
        };
        // Resolve once and connect to the checked addresses, so that DNS rebinding cannot bypass the check.
        let resolved = lookup_host((host.as_str(), url.port_or_known_default().unwrap_or_default())).await?;
        let allowed: Vec<_> = resolved.filter(|address| terms.destinations.include(address.ip())).collect();
        let (stream, address) = self.first_to_answer(&allowed).await?;
        stream.set_nodelay(true)?;
        let stream = Socket(stream);
        Ok(match url.scheme() {
            "https" => {
                OpenConnection::over(
                    self.trust.secure(host, stream, terms.pinned).await?,
                    address.ip(),
                    terms,
                )
                .await?
            }
            _ => OpenConnection::over(stream, address.ip(), terms).await?,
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
