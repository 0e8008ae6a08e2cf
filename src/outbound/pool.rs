//! Open connections, and keeping them for the next request.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::ConnectionRules;
use crate::domain::apis::PinnedCertificate;

/// Below the 5-second idle timeout of Node, Apache and uvicorn. A request sent just as the server closes
/// cannot be retried, because the server may have received it.
const MAX_IDLE_TIME: Duration = Duration::from_secs(4);
const MAX_IDLE_PER_ORIGIN: usize = 512;

/// The most that a connection buffers in each direction, which also limits a response's headers.
const BUFFER_BYTES: usize = 64 << 10;

/// How long a request's body may take to finish sending after the response has ended.
const WIND_DOWN: Duration = Duration::from_secs(30);

pub type BodyError = Box<dyn std::error::Error + Send + Sync>;
pub type Body = UnsyncBoxBody<Bytes, BodyError>;

pub enum SendError {
    /// The connection had closed before any of the request was written.
    NotSent(Box<Request<Body>>),
    /// The server may have received the request.
    Failed(hyper::Error),
}

/// Dropping this value closes the connection.
pub struct OpenConnection {
    sender: SendRequest<Body>,
    address: IpAddr,
    pinned: Option<PinnedCertificate>,
    _driver: AbortOnDropHandle<()>,
}

impl OpenConnection {
    pub async fn over(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        address: IpAddr,
        terms: &ConnectionRules<'_>,
    ) -> io::Result<Self> {
        let handshake =
            Builder::new().max_buf_size(BUFFER_BYTES).writev(false).handshake(TokioIo::new(stream));
        let (sender, connection) = handshake.await.map_err(io::Error::other)?;
        // The error can be dropped, because hyper also reports it through the response or its body.
        let driver = tokio::spawn(async move { drop(connection.with_upgrades().await) });
        Ok(Self { sender, address, pinned: terms.pinned.cloned(), _driver: AbortOnDropHandle::new(driver) })
    }

    fn meets(&self, terms: &ConnectionRules<'_>) -> bool {
        terms.destinations.include(self.address) && self.pinned.as_ref() == terms.pinned
    }
}

struct Idle {
    link: OpenConnection,
    origin: Arc<str>,
    since: Instant,
}

impl Idle {
    fn is_usable(&self) -> bool {
        self.link.sender.is_ready() && self.since.elapsed() < MAX_IDLE_TIME
    }
}

#[derive(Default)]
pub struct Pool(Mutex<HashMap<Arc<str>, Vec<Idle>>>);

impl Pool {
    pub fn start() -> Arc<Self> {
        let pool = Arc::<Self>::default();
        let watched = Arc::downgrade(&pool);
        tokio::spawn(async move {
            while watched.upgrade().map(|pool| pool.close_stale()).is_some() {
                sleep(Duration::from_secs(1)).await;
            }
        });
        pool
    }

    fn close_stale(&self) {
        self.0.lock().retain(|_, idle| {
            idle.retain(Idle::is_usable);
            !idle.is_empty()
        });
    }

    /// Checks `terms`, because an idle connection may have been opened for another API under other rules.
    pub fn reuse(self: &Arc<Self>, origin: &str, terms: &ConnectionRules<'_>) -> Option<Connection> {
        let mut all = self.0.lock();
        let idle = all.get_mut(origin)?;
        let newest = idle.iter().rposition(|idle| idle.is_usable() && idle.link.meets(terms))?;
        let Idle { link, origin, .. } = idle.remove(newest);
        Some(Connection { link: Some(link), origin, pool: self.clone(), is_reused: true })
    }

    pub fn adopt(self: &Arc<Self>, origin: &str, link: OpenConnection) -> Connection {
        Connection { link: Some(link), origin: origin.into(), pool: self.clone(), is_reused: false }
    }

    fn keep(&self, origin: Arc<str>, link: OpenConnection) {
        let mut all = self.0.lock();
        let idle = all.entry(origin.clone()).or_default();
        if idle.len() < MAX_IDLE_PER_ORIGIN {
            idle.push(Idle { link, origin, since: Instant::now() });
        }
    }
}

/// Keep this value until the response body is read. Dropping it returns a reusable connection to the pool.
pub struct Connection {
    link: Option<OpenConnection>,
    origin: Arc<str>,
    pool: Arc<Pool>,
    pub is_reused: bool,
}

impl Connection {
    pub async fn send(&mut self, request: Request<Body>) -> Result<Response<Incoming>, SendError> {
        // Taken out of `self` while waiting, so that cancelling this future closes the connection at once.
        let Some(mut link) = self.link.take() else { return Err(SendError::NotSent(request.into())) };
        let answer =
            link.sender.try_send_request(request).await.map_err(|mut error| match error.take_message() {
                Some(request) => SendError::NotSent(request.into()),
                None => SendError::Failed(error.into_error()),
            })?;
        self.link = Some(link);
        Ok(answer)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Some(mut link) = self.link.take() else { return };
        if link.sender.is_ready() {
            self.pool.keep(self.origin.clone(), link);
        } else if let Ok(runtime) = Handle::try_current() {
            let pool = self.pool.clone();
            let origin = self.origin.clone();
            runtime.spawn(async move {
                if let Ok(Ok(())) = timeout(WIND_DOWN, link.sender.ready()).await {
                    pool.keep(origin, link);
                }
            });
        }
    }
}
