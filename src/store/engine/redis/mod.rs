//! Quotas, throttles and replay checks shared by all servers. Losing the data in Redis is safe.

mod connection;
mod eviction;
mod failure;
mod link;
mod quota;
mod sentinel;
mod throttle;
mod url;
mod used_jtis;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use redis::RedisResult;
use tokio::time::{sleep, timeout};

use self::connection::Connection;
use self::eviction::Eviction;
pub use self::failure::RedisFailure;
pub use self::link::Connector;
use self::link::Link;
pub use self::quota::{Decision, OwnCounts};
pub use self::url::RedisUrl;
use crate::crypto::vault::{DigestKind, Vault};
use crate::domain::values::Finding;
use crate::store::{Result, StoreError};

/// Only the calls that are in flight when Redis freezes wait this long. Later calls skip Redis.
const TIMEOUT: Duration = Duration::from_secs(1);
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const SENTINEL_INTERVAL: Duration = Duration::from_secs(1);

async fn in_time<T>(question: impl Future<Output = RedisResult<T>>) -> RedisResult<T> {
    timeout(TIMEOUT, question).await.unwrap_or_else(|silence| Err(std::io::Error::from(silence).into()))
}

pub struct RedisOptions {
    pub connector: Connector,
    /// Whether to refuse requests while Redis is down, instead of letting each server limit by itself.
    pub is_required: bool,
}

impl RedisOptions {
    /// Fails only if Redis can never work as it is set up. It may be down.
    pub async fn refuse_if_misconfigured(&self) -> Result<(), RedisFailure> {
        match self.connector.connect().await {
            Err(failure @ RedisFailure::Misconfigured { .. }) => Err(failure),
            _ => Ok(()),
        }
    }
}

/// Changes whenever Redis may have missed calls or lost counts: with each connection, and each eviction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ConnectionEpoch(u64);

pub struct RedisStatus {
    pub is_up: bool,
    pub may_evict: bool,
    /// The keys that Redis has evicted while this server watched.
    pub evictions: u64,
}

pub struct Redis {
    options: RedisOptions,
    /// The key prefix. It differs between Keyward instances, so that they can share one Redis.
    prefix: String,
    link: ArcSwapOption<Link>,
    epoch: AtomicU64,
    /// None until Redis first answers.
    eviction: ArcSwap<Option<Eviction>>,
    evictions: AtomicU64,
}

impl Redis {
    /// Succeeds even if Redis is down.
    pub async fn start(options: RedisOptions, vault: &Vault) -> Arc<Self> {
        let redis = Self {
            options,
            prefix: format!("keyward:{:016x}", vault.digest(DigestKind::Instance, ["redis"]).fingerprint().0),
            link: ArcSwapOption::empty(),
            epoch: AtomicU64::default(),
            eviction: ArcSwap::default(),
            evictions: AtomicU64::default(),
        };
        if let Err(failure) = redis.reconnect().await {
            redis.report(&failure);
        }
        Arc::new(redis)
    }

    pub fn is_up(&self) -> bool {
        self.link.load().is_some()
    }

    /// Fails while Redis is down and required.
    pub fn check_available(&self) -> Result<()> {
        if self.options.is_required && !self.is_up() { Err(StoreError::RedisDown) } else { Ok(()) }
    }

    pub fn may_evict(&self) -> bool {
        Option::as_ref(&self.eviction.load()).is_some_and(|eviction| !eviction.is_ruled_out())
    }

    pub fn status(&self) -> RedisStatus {
        RedisStatus {
            is_up: self.is_up(),
            may_evict: self.may_evict(),
            evictions: self.evictions.load(Ordering::Relaxed),
        }
    }

    pub fn epoch(&self) -> ConnectionEpoch {
        ConnectionEpoch(self.epoch.load(Ordering::SeqCst))
    }

    /// Runs until it is dropped.
    pub async fn keep_connected(&self) {
        tokio::join!(self.keep_checking(), self.follow_sentinels());
    }

    async fn keep_checking(&self) {
        let mut logged = String::new();
        loop {
            sleep(CHECK_INTERVAL).await;
            if let Some(link) = self.link.load_full() {
                match in_time(link.check()).await {
                    Ok(eviction) => self.note(eviction),
                    Err(error) => self.give_up(&link, &error.into()),
                }
                continue;
            }
            match self.reconnect().await {
                Ok(()) => tracing::info!("Redis is back"),
                Err(failure @ RedisFailure::Misconfigured { .. }) if failure.remedy() != logged => {
                    logged = failure.remedy().to_owned();
                    self.report(&failure);
                }
                Err(_) => {}
            }
        }
    }

    async fn follow_sentinels(&self) {
        loop {
            sleep(SENTINEL_INTERVAL).await;
            if let Some(link) = self.link.load_full()
                && self.options.connector.has_other_primary_than(&link).await
                && self.reconnect().await.is_ok()
            {
                tracing::warn!("Redis has failed over; using its new primary");
            }
        }
    }

    async fn reconnect(&self) -> Result<(), RedisFailure> {
        let (link, eviction) = self.options.connector.connect().await?;
        self.note(eviction);
        // Before and after, so that no epoch has calls that went to the old link and calls that went to the new.
        self.epoch.fetch_add(1, Ordering::SeqCst);
        self.link.store(Some(link.into()));
        self.epoch.fetch_add(1, Ordering::SeqCst);
        Ok(())
    }

    fn note(&self, now: Eviction) {
        let before = self.eviction.swap(Some(now.clone()).into());
        if Option::as_ref(&before).is_none_or(|before| before.policy != now.policy)
            && let Some(Finding { what, advice, .. }) = now.objection()
        {
            tracing::warn!(remedy = advice, "Redis may evict keys: {what}");
        }
        let keys =
            Option::as_ref(&before).map_or(0, |before| now.evicted_keys.saturating_sub(before.evicted_keys));
        if keys > 0 {
            self.epoch.fetch_add(1, Ordering::SeqCst);
            if self.evictions.fetch_add(keys, Ordering::Relaxed) == 0 {
                tracing::warn!(keys, "Redis has evicted keys; lost counts are refilled from this server's");
            }
        }
    }

    /// None if Redis is down and not required, in which case this server decides locally.
    async fn query<T, F>(&self, question: impl FnOnce(Connection) -> F) -> Result<Option<T>>
    where
        F: Future<Output = RedisResult<T>>,
    {
        if let Some(link) = self.link.load_full() {
            match in_time(question(link.connection.clone())).await {
                Ok(answer) => return Ok(Some(answer)),
                Err(error) => self.give_up(&link, &error.into()),
            }
        }
        if self.options.is_required { Err(StoreError::RedisDown) } else { Ok(None) }
    }

    fn give_up(&self, link: &Arc<Link>, failure: &RedisFailure) {
        let before = self.link.compare_and_swap(link, None);
        if before.as_ref().is_some_and(|before| Arc::ptr_eq(before, link)) {
            self.report(failure);
        }
    }

    fn report(&self, error: &RedisFailure) {
        let remedy = error.remedy();
        if self.options.is_required {
            tracing::error!(%error, remedy, "Redis is down; refusing sign-ins, DPoP proofs, and calls that have a quota");
        } else {
            tracing::warn!(%error, remedy, "Redis is down; this server limits by itself");
        }
    }
}
