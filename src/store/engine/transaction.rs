//! Transactions for management: a consistent view, and a change with its feed and audit entries.

use std::collections::{BTreeSet, HashMap};
use std::ops::Deref;
use std::sync::Arc;

use super::database::{LockWait, Transaction};
use super::feed::{self, Change};
use crate::crypto::vault::Vault;
use crate::domain::audit::{AuditEvent, Author, Channel};
use crate::domain::projects::SyncTargets;
use crate::domain::values::{AccountId, Timestamp};
use crate::store::{Result, Store, audit, with_timeout};

/// A read transaction: all its reads see one snapshot.
pub struct View<'a> {
    pub(in crate::store) db: Transaction,
    store: &'a Store,
    now: Timestamp,
}

impl<'a> View<'a> {
    pub fn vault(&self) -> &'a Vault {
        self.store.vault()
    }

    pub fn now(&self) -> Timestamp {
        self.now
    }
}

/// A management write transaction. Only one runs at a time, and dropping it rolls it back.
pub struct Tx<'a> {
    view: View<'a>,
    author: Author,
    changes: BTreeSet<Change>,
    events: Vec<AuditEvent>,
    /// By API id. Loaded on first use, and again after a provider or a portal may have changed.
    pub(in crate::store) sync_targets: Option<Arc<HashMap<i64, SyncTargets>>>,
}

impl<'a> Deref for Tx<'a> {
    type Target = View<'a>;

    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl Store {
    pub async fn view(&self) -> Result<View<'_>> {
        Ok(View { db: self.database.begin_read().await?, store: self, now: self.now() })
    }

    pub async fn begin(&self, author: Author) -> Result<Tx<'_>> {
        let begin = async |wait| Result::<_>::Ok(self.database.begin_exclusive(wait).await?);
        let db = match author.channel {
            // Nodes that start together each wait for the others' catalogs.
            Channel::Catalog => begin(LockWait::ForBulkWork).await?,
            Channel::CommandLine | Channel::Server => begin(LockWait::AsLongAsItTakes).await?,
            _ => with_timeout(begin(LockWait::Briefly)).await?,
        };
        let view = View { db, store: self, now: self.now() };
        Ok(Tx { view, author, changes: BTreeSet::new(), events: Vec::new(), sync_targets: None })
    }
}

impl Tx<'_> {
    /// For a change whose author is known only once it has begun.
    pub fn attribute_to(&mut self, account: AccountId) {
        self.author.account = Some(account);
    }

    pub(in crate::store) fn channel(&self) -> Channel {
        self.author.channel
    }

    pub fn audit(&mut self, event: AuditEvent) {
        self.events.push(event);
    }

    pub(in crate::store) fn mark_changed(&mut self, change: Change) {
        self.changes.insert(change);
    }

    /// When this returns, the changed objects have been evicted from this process's caches.
    pub async fn commit(self) -> Result<()> {
        let View { db, store, now } = self.view;
        audit::append(&db, self.author, now, self.events).await?;
        let changes: Vec<_> = self.changes.into_iter().collect();
        feed::append(&db, &changes, now).await?;
        db.commit().await?;
        store.invalidate(&changes).await
    }
}
