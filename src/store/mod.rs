//! All SQL, with the caches in front of it and the change feed that keeps them up to date.
//!
//! Methods of [`Store`] answer from the caches where they can. Methods of [`View`] and [`Tx`] always
//! go to the database.

pub mod accounts;
mod apis;
pub mod applications;
pub mod audit;
pub mod catalog;
pub mod engine;
mod instance;
pub mod projects;
pub mod subscriptions;
pub mod tokens;
pub mod usage;

use std::sync::Arc;

use arc_swap::ArcSwap;
use sea_orm::DbErr;
use tokio_util::task::TaskTracker;

pub use self::engine::cache::CacheStats;
use self::engine::cache::Caches;
use self::engine::database::{self, Database};
pub use self::engine::database::{DatabaseEpoch, DatabaseUrl};
use self::engine::feed::Feed;
use self::engine::loader::Loaders;
pub use self::engine::transaction::{Tx, View};
use self::engine::watchers::Watchers;
pub use self::instance::{MasterKeyLocation, MasterKeyRotation, OpenError, OpenMode, Progress, Storage};
use self::tokens::signing_keys::KeyRing;
use crate::crypto::CryptoError;
use crate::crypto::vault::Vault;
use crate::domain::values::{Clock, Erased, Timestamp};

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

/// Limits the total wait. Otherwise the timeouts of the requests queued ahead would add up.
pub async fn with_timeout<T, E: From<StoreError>>(work: impl Future<Output = Result<T, E>>) -> Result<T, E> {
    tokio::time::timeout(database::TIMEOUT, work).await.unwrap_or_else(|_| Err(StoreError::Busy.into()))
}

pub struct Store {
    database: Database,
    vault: Vault,
    clock: Arc<dyn Clock>,
    caches: Erased<Caches>,
    loaders: Erased<Loaders>,
    feed: Feed,
    watchers: Erased<Watchers>,
    key_ring: Erased<ArcSwap<KeyRing>>,
    /// Held while the key ring is reloaded, so that an older result never replaces a newer one.
    key_ring_reload: tokio::sync::Mutex<()>,
    /// A random id that distinguishes this process's count batches from those of other processes.
    node: i64,
    adding_up: tokio::sync::Mutex<()>,
    lease_keepers: TaskTracker,
}

impl Store {
    pub async fn open(
        storage: Storage,
        mode: OpenMode,
        clock: Arc<dyn Clock>,
    ) -> Result<Arc<Self>, OpenError> {
        let (database, vault) = storage.prepare(mode, clock.now()).await?;
        let store = Self {
            feed: Feed::start(&database).await?,
            database,
            vault,
            clock,
            caches: Erased::new(Caches::new()),
            loaders: Erased::new(Loaders::default()),
            watchers: Erased::new(Watchers::default()),
            key_ring: Erased::new(ArcSwap::default()),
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

    pub fn database_epoch(&self) -> DatabaseEpoch {
        self.database.epoch()
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub async fn close(&self) {
        self.lease_keepers.close();
        let _ = tokio::time::timeout(database::TIMEOUT, self.lease_keepers.wait()).await;
        self.database.close().await;
    }
}
