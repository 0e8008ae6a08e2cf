//! Counts recent failures: in Redis if configured, and always in memory as a fallback.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::redis::Redis;
use crate::crypto::vault::DigestKind;
use crate::domain::values::{Failures, Fingerprint, ThrottleCounter, ThrottleLimit};
use crate::store::{Result, Store};

const COUNTERS: usize = 200_000;

pub struct Throttles {
    store: Arc<Store>,
    redis: Option<Arc<Redis>>,
    failures: Cache<Fingerprint, Arc<Mutex<Failures>>>,
    familiar: Cache<Fingerprint, ()>,
}

impl Throttles {
    pub fn new(store: Arc<Store>, redis: Option<Arc<Redis>>) -> Self {
        Self { store, redis, failures: Cache::new(COUNTERS), familiar: Cache::new(COUNTERS) }
    }

    /// The counter's id is a keyed digest of `name`, so that Redis holds no address or username.
    pub fn counter<const N: usize>(&self, name: [&str; N], allowance: ThrottleLimit) -> ThrottleCounter {
        ThrottleCounter { of: self.store.vault().digest(DigestKind::Throttle, name).fingerprint(), allowance }
    }

    /// The time to wait, if any of the counters is full.
    pub async fn wait(&self, counters: &[ThrottleCounter]) -> Result<Option<Duration>> {
        if let Some(redis) = &self.redis
            && let Some(wait) = redis.throttle(counters, None).await?
        {
            return Ok(wait);
        }
        let wait = |counter: &ThrottleCounter| {
            self.failures.get(&counter.of)?.lock().wait(counter.allowance, self.store.now())
        };
        Ok(counters.iter().filter_map(wait).max())
    }

    /// Like `wait`, but if no counter is full, adds `failure` to each. A repeated failure counts only once.
    pub async fn count(
        &self,
        counters: &[ThrottleCounter],
        failure: Fingerprint,
    ) -> Result<Option<Duration>> {
        let shared = match &self.redis {
            Some(redis) => redis.throttle(counters, Some(failure)).await?,
            None => None,
        };
        Ok(match shared {
            Some(Some(wait)) => Some(wait),
            Some(None) => self.count_here(counters, failure).and(None),
            None => self.count_here(counters, failure),
        })
    }

    fn count_here(&self, counters: &[ThrottleCounter], failure: Fingerprint) -> Option<Duration> {
        let records = Vec::from_iter(counters.iter().map(|counter| {
            let Ok(record) =
                self.failures.get_or_insert_with(&counter.of, || Ok::<_, Infallible>(Arc::default()));
            record
        }));
        let mut locked = Vec::from_iter(records.iter().map(|record| record.lock()));
        let now = self.store.now();
        let wait = locked
            .iter_mut()
            .zip(counters)
            .filter_map(|(record, counter)| record.wait(counter.allowance, now))
            .max();
        if wait.is_none() {
            locked.iter_mut().for_each(|record| record.record(now, failure));
        }
        wait
    }

    /// Uncounts an attempt that was counted in advance and then succeeded. Marks `origin` as a known address.
    pub async fn forget_attempt(
        &self,
        counters: &[ThrottleCounter],
        failure: Fingerprint,
        origin: Fingerprint,
    ) {
        counters
            .iter()
            .filter_map(|counter| self.failures.get(&counter.of))
            .for_each(|record| record.lock().take_back(failure));
        self.familiar.insert(origin, ());
        if let Some(redis) = &self.redis {
            // If this fails, the attempt stays counted for a minute.
            let _ = redis.forget_attempt(counters, failure, origin).await;
        }
    }

    pub async fn is_known_address(&self, origin: Fingerprint) -> Result<bool> {
        Ok(match &self.redis {
            _ if self.familiar.get(&origin).is_some() => true,
            Some(redis) => redis.is_known_address(origin).await? == Some(true),
            None => false,
        })
    }
}
