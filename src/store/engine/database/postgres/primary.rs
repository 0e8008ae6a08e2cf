//! Finding the server that takes writes, among the URL's hosts and their addresses.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use sqlx::Connection;
use sqlx::postgres::{PgConnectOptions, PgConnection};
use tokio::net::lookup_host;
use tokio::time::{sleep, timeout};

use super::session::{self, ServerIdentity};
use super::tls::Transport;
use super::tunnel::{TlsServer, Tunnel};
use super::unreachable::Unreachable;
use super::url::{Host, PostgresUrl};
use crate::crypto::trust::Authorities;

/// Each host or address gets this much of a start on the next, so that a dead one delays nothing for long.
const HEAD_START: Duration = Duration::from_millis(250);

const RETRY: Duration = Duration::from_millis(250);
const RIVAL_TIMEOUT: Duration = Duration::from_secs(2);

/// A server that took writes when it was found.
pub struct Primary {
    /// Its host and port, for messages.
    pub name: String,
    pub identity: ServerIdentity,
    pub options: PgConnectOptions,
    address: Option<IpAddr>,
    tunnel: Option<Tunnel>,
}

impl Primary {
    /// Whether connections to one serve as connections to the other.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let way = |it: &Self| (it.address, it.options.get_port(), it.tunnel.is_some());
        self.identity == other.identity && way(self) == way(other)
    }

    /// Whether the connection leaves this machine without TLS.
    pub fn is_exposed(&self) -> bool {
        self.tunnel.is_none() && self.address.is_some_and(|address| !address.is_loopback())
    }
}

pub struct Finder {
    pub url: PostgresUrl,
    pub ca_certs: Authorities,
}

/// The latest reason why a host cannot be used.
type Reason = Mutex<Unreachable>;

pub struct NotFound {
    /// A line for each host.
    pub causes: String,
    pub has_transaction_mode: bool,
}

impl Finder {
    /// Keeps trying for the URL's `connect_timeout`.
    pub async fn find(&self) -> Result<Primary, NotFound> {
        let hosts = &self.url.hosts;
        let reasons = Vec::from_iter(hosts.iter().map(|_| Reason::new(Unreachable::Silent)));
        let searches = hosts.iter().zip(&reasons).map(|(host, reason)| self.keep_trying(host, reason));
        if let Ok(Some(primary)) = timeout(self.url.connect_timeout, first_found(searches)).await {
            return Ok(primary);
        }
        let has_transaction_mode =
            reasons.iter().any(|reason| matches!(*reason.lock(), Unreachable::TransactionMode));
        let lines = hosts
            .iter()
            .zip(reasons)
            .map(|(host, reason)| format!("{}: {}", name_of(host), reason.into_inner()));
        Err(NotFound { causes: Vec::from_iter(lines).join("\n"), has_transaction_mode })
    }

    /// Another of the URL's hosts that takes writes too, as an old primary does when it comes back.
    pub async fn rival_of(&self, primary: &Primary) -> Option<String> {
        let others = self.url.hosts.iter().filter(|host| name_of(host) != primary.name);
        let searches = others.map(|host| async move {
            let reason = &Reason::new(Unreachable::Silent);
            let attempt = |address| async move { self.try_address(host, address, reason).await.ok() };
            let found = first_found(addresses_of(host).await.ok()?.into_iter().map(attempt)).await?;
            (found.identity != primary.identity).then_some(found.name)
        });
        timeout(RIVAL_TIMEOUT, first_found(searches)).await.ok()?
    }

    async fn keep_trying(&self, host: &Host, reason: &Reason) -> Option<Primary> {
        loop {
            let attempt = |address| async move {
                self.try_address(host, address, reason).await.map_err(|failure| note(reason, failure)).ok()
            };
            match addresses_of(host).await {
                Ok(addresses)
                    if let Some(primary) = first_found(addresses.iter().copied().map(attempt)).await =>
                {
                    return Some(primary);
                }
                Ok(_) => {}
                Err(failure) => note(reason, failure),
            }
            if !reason.lock().may_pass() {
                return None;
            }
            sleep(RETRY).await;
        }
    }

    /// `address` is None for a Unix socket, over which libpq uses no TLS.
    async fn try_address(
        &self,
        host: &Host,
        address: Option<IpAddr>,
        reason: &Reason,
    ) -> Result<Primary, Unreachable> {
        let transports = if address.is_some() { self.url.tls.transports() } else { &[Transport::Plain] };
        let mut first_failure = None;
        for transport in transports {
            let failure = match self.try_transport(host, address, *transport, reason).await {
                Ok(primary) => {
                    if let Some(cause @ (Unreachable::UnknownIssuer | Unreachable::Certificate(_))) =
                        first_failure
                    {
                        tracing::warn!(%cause, "connecting to PostgreSQL without TLS, as sslmode=prefer allows");
                    }
                    return Ok(primary);
                }
                Err(failure) if !failure.may_depend_on_tls() => return Err(failure),
                Err(failure) => failure,
            };
            // That a server has no TLS explains nothing, if it also refuses a connection without.
            first_failure =
                first_failure.filter(|first| !matches!(first, Unreachable::NoTls)).or(Some(failure));
        }
        Err(first_failure.unwrap_or(Unreachable::Silent))
    }

    async fn try_transport(
        &self,
        host: &Host,
        address: Option<IpAddr>,
        transport: Transport,
        reason: &Reason,
    ) -> Result<Primary, Unreachable> {
        let mut options = host.options.clone();
        let mut tunnel = None;
        match (address, transport) {
            (Some(address), Transport::Tls) => {
                let server = TlsServer {
                    address: SocketAddr::new(address, options.get_port()),
                    name: host.name.clone(),
                    settings: self.url.tls.clone(),
                    ca_certs: self.ca_certs.clone(),
                };
                options = options.socket(tunnel.insert(Tunnel::open(server).await?).directory());
            }
            (Some(address), Transport::Plain) => options = options.hostaddr(address),
            (None, _) => {}
        }
        let mut one = PgConnection::connect_with(&options).await?;
        let identity = match session::identify(&mut one).await {
            Ok(identity) => identity,
            Err(failure) => return Err((one.close().await, failure).1),
        };
        // This stands if the search runs out of time from here on.
        note(reason, Unreachable::NoSecondConnection);
        let mut other = PgConnection::connect_with(&options).await?;
        let checked = session::check_session_mode(&mut one, &mut other).await;
        let _ = tokio::join!(one.close(), other.close());
        checked.map(|()| Primary { name: name_of(host), identity, options, address, tunnel })
    }
}

/// What a server has said outweighs that none answers at another of the host's addresses.
fn note(reason: &Reason, failure: Unreachable) {
    let mut reason = reason.lock();
    let is_answer =
        !matches!(*reason, Unreachable::Silent | Unreachable::NoServer(_) | Unreachable::NoSecondConnection);
    if !(is_answer && matches!(failure, Unreachable::NoServer(_))) {
        *reason = failure;
    }
}

fn name_of(host: &Host) -> String {
    format!("{}:{}", host.name, host.options.get_port())
}

async fn addresses_of(host: &Host) -> Result<Vec<Option<IpAddr>>, Unreachable> {
    if host.address.is_some() || host.name.starts_with('/') {
        return Ok(vec![host.address.filter(|_| !host.name.starts_with('/'))]);
    }
    let found = lookup_host((host.name.as_str(), 0)).await.map_err(Unreachable::NoServer)?;
    Ok(found.map(|address| Some(address.ip())).collect())
}

async fn first_found<T>(searches: impl Iterator<Item = impl Future<Output = Option<T>>>) -> Option<T> {
    let delayed = searches.zip(0..).map(|(search, place)| async move {
        sleep(HEAD_START * place).await;
        search.await
    });
    let mut running = FuturesUnordered::from_iter(delayed);
    loop {
        if let Some(found) = running.next().await? {
            return Some(found);
        }
    }
}
