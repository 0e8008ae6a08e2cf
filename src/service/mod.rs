//! The business logic behind every interface: authorise, validate, transact, audit.

pub mod accounts;
pub mod apis;
pub mod applications;
pub mod audit;
pub mod background;
mod catalog;
pub mod gateway;
pub mod monitoring;
pub mod projects;
mod services;
pub mod shared;
pub mod subscriptions;
pub mod tokens;
pub mod usage;

use std::sync::Arc;

pub use self::catalog::apply::{ApplyMode, Report};
pub use self::services::{ServiceOptions, Services};
pub use self::shared::cores;
pub use self::tokens::signing_keys::{Activation, KeyStatus};
use crate::domain::values::{Clock, Finding};
pub use crate::store::catalog::CatalogSource;
pub use crate::store::engine::redis::{Connector as RedisConnector, RedisOptions, RedisUrl};
pub use crate::store::{
    DatabaseUrl, MasterKeyLocation, MasterKeyRotation, OpenError, OpenMode, Progress, Storage,
    StoreError as Unavailable,
};
use crate::store::{Result, Store};

/// The actions of an operator with shell access and the master key. They check no permissions.
#[derive(Clone)]
pub struct Operator {
    store: Arc<Store>,
}

impl Operator {
    pub async fn open(storage: Storage, mode: OpenMode, clock: Arc<dyn Clock>) -> Result<Self, OpenError> {
        Ok(Self { store: Store::open(storage, mode, clock).await? })
    }

    /// Gives running servers time to read the change feed, so that a script's next command sees the change.
    pub async fn let_servers_catch_up(&self) {
        tokio::time::sleep(Store::FEED_DELAY).await;
    }

    /// Removes any traces of erased personal data from the database's files.
    pub async fn scrub(&self) {
        if let Err(error) = self.store.scrub().await {
            tracing::warn!(%error, "erased text may remain in the database's files until the next stop");
        }
    }

    pub async fn obstacle_to_serving(&self) -> Option<Finding> {
        self.store.obstacle_to_serving().await
    }

    pub async fn close(&self) {
        self.store.close().await;
    }
}
