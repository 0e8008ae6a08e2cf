//! Keeping open connections for the next request.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::Response;
use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};

use super::ConnectionRules;
use super::connection::{Failure, OpenConnection};
use super::retry::{PendingRequest, Retry};

const MAX_IDLE_PER_ORIGIN: usize = 512;

/// How long a request's body may take to finish sending after the response has ended.
const WIND_DOWN: Duration = Duration::from_secs(30);

pub enum SendError {
    /// A kept connection had been closed. Send this on another one.
    Stale(PendingRequest),
    /// A new connection closed before any of the request was written.
    NotSent(PendingRequest),
    /// The server may have received the request, and it must not be sent again.
    Failed(hyper::Error),
}

struct Idle {
    link: Box<OpenConnection>,
    origin: Arc<str>,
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
        let now = Instant::now();
        self.0.lock().retain(|_, idle| {
            idle.retain(|Idle { link, .. }| link.is_ready() && link.is_fresh(true, now));
            !idle.is_empty()
        });
    }

    /// Checks `rules`, because an idle connection may have been opened for another API under other rules.
    pub fn reuse(
        self: &Arc<Self>,
        origin: &str,
        rules: &ConnectionRules<'_>,
        retry: Retry,
    ) -> Option<Connection> {
        if retry == Retry::Used {
            return None;
        }
        let now = Instant::now();
        let is_usable = |Idle { link, .. }: &Idle| {
            link.is_fresh(retry == Retry::Allowed, now) && link.is_ready() && link.meets(rules)
        };
        let mut all = self.0.lock();
        let idle = all.get_mut(origin)?;
        let Idle { link, origin } = idle.remove(idle.iter().rposition(is_usable)?);
        Some(Connection { link: Some(link), origin, pool: self.clone(), is_reused: true })
    }

    pub fn adopt(self: &Arc<Self>, origin: &str, link: OpenConnection) -> Connection {
        Connection { link: Some(link.into()), origin: origin.into(), pool: self.clone(), is_reused: false }
    }

    fn keep(&self, origin: Arc<str>, link: Box<OpenConnection>) {
        if !link.may_be_kept() {
            return;
        }
        let mut all = self.0.lock();
        let idle = all.entry(origin.clone()).or_default();
        if idle.len() < MAX_IDLE_PER_ORIGIN {
            idle.push(Idle { link, origin });
        }
    }
}

/// Keep this value until the response body is read. Dropping it returns a reusable connection to the pool.
pub struct Connection {
    link: Option<Box<OpenConnection>>,
    origin: Arc<str>,
    pool: Arc<Pool>,
    is_reused: bool,
}

impl Connection {
    pub async fn send(&mut self, pending: PendingRequest) -> Result<Response<Incoming>, SendError> {
        // Taken out of `self` while waiting, so that cancelling this future closes the connection at once.
        let Some(mut link) = self.link.take() else { return Err(SendError::NotSent(pending)) };
        let retry = pending.retry;
        let may_repeat = self.is_reused && retry == Retry::Allowed;
        if may_repeat {
            link.last_request.replace_with(&pending.request);
        }
        match link.send(&self.origin, pending.request).await {
            Ok(answer) => {
                self.link = Some(link);
                Ok(answer)
            }
            Err(Failure::NotSent(request)) => {
                let unsent = PendingRequest { request, retry };
                Err(if self.is_reused { SendError::Stale(unsent) } else { SendError::NotSent(unsent) })
            }
            Err(Failure::Unanswered(_))
                if may_repeat && let Some(again) = link.last_request.second_attempt() =>
            {
                Err(SendError::Stale(again))
            }
            Err(Failure::Unanswered(error) | Failure::Broken(error)) => Err(SendError::Failed(error)),
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Some(mut link) = self.link.take() else { return };
        if link.is_ready() {
            self.pool.keep(self.origin.clone(), link);
        } else if link.may_be_kept()
            && let Ok(runtime) = Handle::try_current()
        {
            let pool = self.pool.clone();
            let origin = self.origin.clone();
            runtime.spawn(async move {
                if let Ok(Ok(())) = timeout(WIND_DOWN, link.ready()).await {
                    pool.keep(origin, link);
                }
            });
        }
    }
}
