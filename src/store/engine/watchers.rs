//! Wakes an open stream when something that its admission depends on changes. Unaffected streams are
//! never woken, so they cost no CPU.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::feed::Change;
use crate::domain::gateway::{Credential, Identity};
use crate::domain::values::{ApiId, Timestamp};
use crate::store::Store;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct WatchId(u64);

impl WatchId {
    const FIRST: Self = Self(0);
    const LAST: Self = Self(u64::MAX);
}

#[derive(Default)]
struct Signal {
    notify: Notify,
    concerns_token: AtomicBool,
}

#[derive(Default)]
pub(in crate::store) struct Watchers {
    next_id: AtomicU64,
    by_change: Mutex<BTreeMap<(Change, WatchId), Arc<Signal>>>,
    by_time: Mutex<BTreeMap<(Timestamp, WatchId), Arc<Signal>>>,
}

impl Watchers {
    /// Wakes the affected streams. Call it after the caches have been invalidated.
    pub fn notify_changes(&self, changes: &[Change]) {
        for &change in changes {
            let concerns_token =
                matches!(change, Change::Token(_) | Change::PurgedToken(_) | Change::Everything);
            for (_, signal) in self.by_change.lock().range((change, WatchId::FIRST)..=(change, WatchId::LAST))
            {
                signal.concerns_token.fetch_or(concerns_token, Ordering::SeqCst);
                signal.notify.notify_one();
            }
        }
    }

    /// Wakes the streams whose deadline has passed. A timer would not follow the store's clock if it steps.
    pub fn notify_deadlines(&self, now: Timestamp) {
        for (_, signal) in self.by_time.lock().extract_if(..=(now, WatchId::LAST), |_, _| true) {
            signal.notify.notify_one();
        }
    }
}

/// Receives every change that affects one stream, from its creation until it is dropped.
pub struct Watch<'a> {
    watchers: &'a Watchers,
    id: WatchId,
    changes: Vec<Change>,
    deadline: Option<Timestamp>,
    signal: Arc<Signal>,
}

impl Store {
    /// A call to a public resource has no identity.
    pub fn watch(&self, identity: Option<&Identity>, api: ApiId) -> Watch<'_> {
        let mut changes = vec![Change::Everything, Change::Api(api)];
        if let Some(Identity { caller, credential }) = identity {
            let application = &caller.application;
            changes.push(Change::Application(application.id));
            changes.extend(application.owner.map(Change::Account));
            match credential {
                Credential::Token(token) => changes.extend([
                    Change::Token(token.id),
                    Change::purged_token(&self.vault, application.id, token.id),
                    Change::SigningKeys,
                ]),
                Credential::SubscriptionKey(_, key) | Credential::ResourceKey(key) => {
                    changes.push(Change::ApiKey(key.fingerprint()))
                }
            }
        }
        let id = WatchId(self.watchers.next_id.fetch_add(1, Ordering::Relaxed));
        let signal = Arc::<Signal>::default();
        self.watchers.by_change.lock().extend(changes.iter().map(|change| ((*change, id), signal.clone())));
        Watch { watchers: &self.watchers, id, changes, deadline: None, signal }
    }
}

impl Watch<'_> {
    /// Waits for a change, or for the deadline.
    pub async fn wait(&mut self, deadline: Option<Timestamp>) {
        self.set_deadline(deadline);
        self.signal.notify.notified().await;
    }

    /// Whether the token itself may have been revoked since this was last asked.
    pub fn take_token_changed(&self) -> bool {
        self.signal.concerns_token.swap(false, Ordering::SeqCst)
    }

    /// Also watches the current owner, since an application can change owner while a stream is open.
    pub fn follow_owner_of(&mut self, identity: &Identity) {
        if let Some(change) = identity.caller.application.owner.map(Change::Account)
            && !self.changes.contains(&change)
        {
            self.changes.push(change);
            self.watchers.by_change.lock().insert((change, self.id), self.signal.clone());
            // Force a recheck, since that account may have changed just before it was watched.
            self.signal.notify.notify_one();
        }
    }

    fn set_deadline(&mut self, deadline: Option<Timestamp>) {
        let mut by_time = self.watchers.by_time.lock();
        if let Some(old) = std::mem::replace(&mut self.deadline, deadline) {
            by_time.remove(&(old, self.id));
        }
        by_time.extend(deadline.map(|deadline| ((deadline, self.id), self.signal.clone())));
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.set_deadline(None);
        let mut by_change = self.watchers.by_change.lock();
        for change in &self.changes {
            by_change.remove(&(*change, self.id));
        }
    }
}
