//! Transactions for management: a consistent view, and a change with its feed and audit entries.

use std::collections::BTreeSet;
use std::ops::Deref;

use keyward_entity::audit_event;
use sea_orm::{DatabaseTransaction, NotSet, Set};

use super::feed::{self, Change};
use super::{Result, Store, rows};
use crate::crypto::vault::Vault;
use crate::domain::audit::{Author, Event};
use crate::domain::time::Timestamp;

/// Reads that all see the same moment.
pub struct View<'a> {
    pub(super) db: DatabaseTransaction,
    store: &'a Store,
}

impl<'a> View<'a> {
    pub fn vault(&self) -> &'a Vault {
        self.store.vault()
    }
}

/// A change. No other runs at the same time, and dropping it undoes it.
pub struct Tx<'a> {
    view: View<'a>,
    author: Author,
    now: Timestamp,
    changes: BTreeSet<Change>,
    events: Vec<Event>,
}

impl<'a> Deref for Tx<'a> {
    type Target = View<'a>;

    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl Store {
    pub async fn view(&self) -> Result<View<'_>> {
        Ok(View { db: self.database.begin_read().await?, store: self })
    }

    pub async fn begin(&self, author: Author) -> Result<Tx<'_>> {
        let view = View { db: self.database.begin_exclusive().await?, store: self };
        Ok(Tx { view, author, now: self.now(), changes: BTreeSet::new(), events: Vec::new() })
    }
}

impl Tx<'_> {
    pub fn now(&self) -> Timestamp {
        self.now
    }

    pub fn audit(&mut self, event: Event) {
        self.events.push(event);
    }

    pub(super) fn touch(&mut self, change: Change) {
        self.changes.insert(change);
    }

    /// When this returns, this process's caches no longer hold what it changed.
    pub async fn commit(self) -> Result<()> {
        let View { db, store } = self.view;
        let mut events = Vec::new();
        for event in self.events {
            events.push(audit_event::ActiveModel {
                id: NotSet,
                at: Set(self.now.0),
                door: Set(self.author.door.to_string()),
                actor_id: Set(self.author.account.map(|id| id.0)),
                action: Set(event.action.to_string()),
                object_type: Set(event.object_type.to_string()),
                object_id: Set(event.object_id),
                fields: Set(rows::to_json(&event.fields)?),
            });
        }
        rows::insert_all(&db, events).await?;
        let changes: Vec<_> = self.changes.into_iter().collect();
        feed::append(&db, &changes, self.now).await?;
        db.commit().await?;
        store.forget(&changes).await
    }
}
