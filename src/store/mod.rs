//! The only place that speaks SQL, with the caches in front of it and the feed that keeps them true.
//!
//! Methods of [`Store`] answer from the caches where they can. Methods of [`View`] and [`Tx`] always
//! go to the database.

mod accounts;
mod api_index;
pub mod api_keys;
mod apis;
mod applications;
pub mod audit;
mod blocks;
mod cache;
pub mod catalog_memory;
pub mod count_feed;
mod counter;
pub mod counts;
mod database;
mod deleted_applications;
mod erasure;
mod feed;
mod files;
mod forum;
pub mod key_pairs;
pub mod leases;
mod listing;
mod loader;
pub mod password_links;
mod projects;
mod purge;
pub mod redis;
mod remotes;
mod rows;
mod sessions;
mod shared_quotas;
pub mod signing_keys;
mod storage;
pub mod subscriptions;
pub mod sync_jobs;
pub mod throttles;
pub mod token_writer;
pub mod tokens;
mod transaction;
mod trust;
pub mod usage;
mod usage_sums;
pub mod used_jtis;
pub mod watchers;

use std::sync::Arc;

use arc_swap::ArcSwap;
use sea_orm::DbErr;
use tokio_util::task::TaskTracker;

pub use self::cache::CacheReading;
use self::cache::Caches;
use self::database::Database;
pub use self::database::DatabaseUrl;
use self::feed::Feed;
use self::loader::Loaders;
use self::signing_keys::KeyRing;
pub use self::storage::{KeyPlace, Mode, OpenError, Progress, Rotation, Storage};
pub use self::transaction::{Tx, View};
use self::watchers::Watchers;
use crate::crypto::CryptoError;
use crate::crypto::vault::Vault;
use crate::domain::time::{Clock, Timestamp};

/// Why the store cannot answer now. None of these is the caller's fault.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(Arc<DbErr>),
    #[error("the database holds a value that cannot be read: {0}")]
    Damaged(String),
    #[error("a sealed value does not open, or a key is unusable")]
    Crypto,
    #[error("the database is busy, or too many requests are waiting for it")]
    Busy,
    #[error("the change feed has been out of reach for too long to trust the caches")]
    Stale,
    #[error("Redis is down, and required")]
    RedisDown,
}

impl From<DbErr> for StoreError {
    fn from(error: DbErr) -> Self {
        Self::Database(Arc::new(error))
    }
}

impl From<CryptoError> for StoreError {
    fn from(_: CryptoError) -> Self {
        Self::Crypto
    }
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Bounds the whole wait, which behind others who each time out in turn would otherwise add up.
pub async fn within_patience<T, E: From<StoreError>>(
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    tokio::time::timeout(database::PATIENCE, work).await.unwrap_or_else(|_| Err(StoreError::Busy.into()))
}

pub struct Store {
    database: Database,
    vault: Vault,
    clock: Arc<dyn Clock>,
    caches: Caches,
    loaders: Loaders,
    feed: Feed,
    watchers: Watchers,
    key_ring: ArcSwap<KeyRing>,
    /// Held while the ring is read, so that an older reading never replaces a newer one.
    key_ring_reload: tokio::sync::Mutex<()>,
    /// Tells this process's counts from others'.
    node: i64,
    adding_up: tokio::sync::Mutex<()>,
    lease_keepers: TaskTracker,
}

impl Store {
    pub async fn open(storage: Storage, mode: Mode, clock: Arc<dyn Clock>) -> Result<Arc<Self>, OpenError> {
        let (database, vault) = storage.prepare(mode, clock.now()).await?;
        let store = Self {
            feed: Feed::start(&database).await?,
            database,
            vault,
            clock,
            caches: Caches::new(),
            loaders: Loaders::default(),
            watchers: Watchers::default(),
            key_ring: ArcSwap::default(),
            key_ring_reload: tokio::sync::Mutex::default(),
            node: fastrand::i64(..),
            adding_up: tokio::sync::Mutex::default(),
            lease_keepers: TaskTracker::new(),
        };
        store.reload_key_ring().await?;
        Ok(Arc::new(store))
    }

    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub async fn close(&self) {
        self.lease_keepers.close();
        let _ = tokio::time::timeout(database::PATIENCE, self.lease_keepers.wait()).await;
        self.database.close().await;
    }
}
