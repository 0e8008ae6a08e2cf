//! The server's own status, for the readiness probe and the metrics.

use std::sync::Arc;
use std::time::Duration;

use super::Unavailable;
use super::gateway::health::{EndpointStatus, HealthChecker};
pub use crate::store::CacheStats;
use crate::store::Store;
use crate::store::engine::redis::{Redis, RedisStatus};

/// Limits the database queries, so that a metrics scrape does not hang when the database does.
const TIMEOUT: Duration = Duration::from_secs(1);

pub struct ServerStatus {
    pub caches: Vec<CacheStats>,
    /// Every change that is older than this has been acted on.
    pub feed_lag: Duration,
    pub is_ready: bool,
    /// Each outbox's name and depth. Empty if the database does not answer.
    pub outboxes: Vec<(&'static str, u64)>,
    /// None without Redis.
    pub redis: Option<RedisStatus>,
    /// Those that have a health check.
    pub endpoints: Vec<EndpointStatus>,
}

#[derive(Clone)]
pub struct Monitor {
    pub(super) store: Arc<Store>,
    pub(super) redis: Option<Arc<Redis>>,
    pub(super) health: Arc<HealthChecker>,
}

impl Monitor {
    pub fn check_ready(&self) -> Result<(), Unavailable> {
        self.store.check_fresh()?;
        self.store.check_writable()?;
        self.redis.as_ref().map_or(Ok(()), |redis| redis.check_available())
    }

    pub async fn status(&self) -> ServerStatus {
        let depths =
            async { tokio::try_join!(self.store.count_waiting_mails(), self.store.count_waiting_jobs()) };
        let depths = tokio::time::timeout(TIMEOUT, depths).await.ok().and_then(Result::ok);
        ServerStatus {
            caches: self.store.cache_stats(),
            feed_lag: self.store.feed_lag(),
            is_ready: self.check_ready().is_ok(),
            outboxes: depths
                .into_iter()
                .flat_map(|(mails, jobs)| [("mail", mails), ("sync", jobs)])
                .collect(),
            endpoints: self.health.statuses(),
            redis: self.redis.as_ref().map(|redis| redis.status()),
        }
    }
}
