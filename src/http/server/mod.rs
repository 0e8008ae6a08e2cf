//! Accepts connections, and stops without cutting off the requests that are under way.

mod bodies;
mod connection;
mod parse_errors;
pub mod route_table;
pub mod socket_timeouts;
pub mod tls;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use self::connection::Protocols;
use self::route_table::RouteTable;
use self::tls::Tls;
use crate::outbound::HeaderOptions;

const BACKLOG: u32 = 4096;

#[derive(Clone, Copy)]
pub struct ConnectionLimits {
    pub max_connections: usize,
    /// On one HTTP/2 connection.
    pub max_streams: u32,
    pub headers: HeaderOptions,
    pub header_timeout: Duration,
    pub drain_timeout: Duration,
    pub idle_timeout: Duration,
    pub stop_timeout: Duration,
}

pub fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn run(
    listener: TcpListener,
    tls: Option<Tls>,
    site: RouteTable,
    limits: ConnectionLimits,
    stop: CancellationToken,
) {
    let protocols = Arc::new(Protocols::new(site, tls.as_ref().map(|tls| tls.acceptor.clone()), limits));
    let _renewals = tls.map(|tls| AbortOnDropHandle::new(tokio::spawn(tls.follow_renewals())));
    let slots = Arc::new(Semaphore::new(limits.max_connections));
    let connections = TaskTracker::new();

    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        let (stream, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                // Most likely the process is out of file descriptors, so wait for some to be freed.
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Ok(slot) = slots.clone().try_acquire_owned() else {
            refuse_connection(stream);
            continue;
        };
        let _ = stream.set_nodelay(true);
        // Each connection gets a child cancellation token, so that they do not all contend for one lock.
        let protocols = protocols.clone();
        let stop = stop.child_token();
        connections.spawn(async move {
            if let Err(error) = protocols.serve(stream, slot, peer.ip(), stop).await {
                tracing::debug!(%error, %peer, "a connection ended early");
            }
        });
    }

    drop(listener);
    connections.close();
    if timeout(limits.stop_timeout, connections.wait()).await.is_err() {
        tracing::warn!("some requests did not finish in time");
    }
}

/// Answers 503 without reading the request, so that a refusal costs almost nothing.
fn refuse_connection(stream: TcpStream) {
    const ANSWER: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
    let _ = stream.into_std().and_then(|mut stream| stream.write_all(ANSWER));
}
