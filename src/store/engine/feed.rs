//! The change feed: how a process learns what other processes have changed.

use std::mem::replace;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use keyward_entity::change::{ActiveModel, Column, Entity, Model};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, Set};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::counter::Counter;
use super::database::{self, Commits, Database, Transaction};
use super::rows;
use crate::crypto::vault::{DigestKind, Vault};
use crate::domain::values::{AccountId, ApiId, ApplicationId, Fingerprint, Timestamp, TokenId};
use crate::store::{Result, Store, StoreError};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// PostgreSQL sends notifications, so polling only makes up for a lost one.
const POLL_INTERVAL_IF_TOLD: Duration = Duration::from_millis(250);

/// After this long the database counts as down, and the requests that wait for it are aborted.
const POLL_TIMEOUT: Duration = Duration::from_secs(3);

/// With a larger backlog than this, it is quicker to clear the caches.
const MAX_BACKLOG: i64 = 20_000;

/// Something whose cached copy is out of date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    Account(AccountId),
    Api(ApiId),
    ApiKey(Fingerprint),
    Application(ApplicationId),
    Token(TokenId),
    /// A token was revoked after its row had been purged. See [`Change::purged_token`].
    PurgedToken(Fingerprint),
    /// Which API is at which path.
    Contexts,
    /// Which key pairs trust which workloads.
    Workloads,
    SigningKeys,
    Everything,
}

impl Change {
    /// Includes the application, so that no client can end another's streams by guessing a token id.
    pub fn purged_token(vault: &Vault, application: ApplicationId, token: TokenId) -> Self {
        let ids = [application.to_string(), token.to_string()];
        Self::PurgedToken(vault.digest(DigestKind::PurgedToken, ids.iter().map(String::as_str)).fingerprint())
    }
    fn to_columns(self) -> (&'static str, i64) {
        match self {
            Self::Account(id) => ("account", id.0),
            Self::Api(id) => ("api", id.0),
            Self::ApiKey(key) => ("api_key", key.0.cast_signed()),
            Self::Application(id) => ("application", id.0),
            Self::Token(id) => ("token", id.0),
            Self::PurgedToken(token) => ("purged_token", token.0.cast_signed()),
            Self::Contexts => ("contexts", 0),
            Self::Workloads => ("workloads", 0),
            Self::SigningKeys => ("signing_keys", 0),
            Self::Everything => ("everything", 0),
        }
    }

    /// An unknown kind, written by a newer release, is treated as `Everything`.
    fn from_row(row: &Model) -> Self {
        let id = row.object_id;
        let known = [
            Self::Account(AccountId(id)),
            Self::Api(ApiId(id)),
            Self::ApiKey(Fingerprint(id.cast_unsigned())),
            Self::Application(ApplicationId(id)),
            Self::Token(TokenId(id)),
            Self::PurgedToken(Fingerprint(id.cast_unsigned())),
            Self::Contexts,
            Self::Workloads,
            Self::SigningKeys,
        ];
        known.into_iter().find(|change| change.to_columns().0 == row.kind).unwrap_or(Self::Everything)
    }
}

/// The last step before a commit. Ids come from a locked counter, so they have no gaps and commit
/// in order, which a PostgreSQL sequence does not promise.
pub async fn append(db: &Transaction, changes: &[Change], now: Timestamp) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    let ids = Counter::Change.reserve(db, changes.len().try_into().map_err(rows::damaged)?).await?;
    let entries = ids.zip(changes).map(|(id, change)| {
        let (kind, object_id) = change.to_columns();
        ActiveModel {
            id: Set(id),
            kind: Set(kind.to_owned()),
            object_id: Set(object_id),
            created_at: Set(now.0),
        }
    });
    rows::insert_all(db, entries.collect::<Vec<_>>()).await?;
    Ok(database::announce(db).await?)
}

pub struct Feed {
    /// The id of the last entry applied. None after a failure, since the database may have been replaced.
    last_applied_id: watch::Sender<Option<i64>>,
    wake: Notify,
    started: Instant,
    // Milliseconds after `started`. These avoid the wall clock, which can step.
    read_at: AtomicU64,
    trusted_until: AtomicU64,
    /// When the grace ends for commits that do not complete. `u64::MAX` while they do.
    writable_until: AtomicU64,
}

impl Feed {
    pub async fn start(database: &Database) -> Result<Self> {
        Ok(Self {
            last_applied_id: watch::Sender::new(Some(Counter::Change.read(database.feed_pool()).await?)),
            wake: Notify::new(),
            started: Instant::now(),
            read_at: AtomicU64::default(),
            trusted_until: AtomicU64::new(u64::MAX),
            writable_until: AtomicU64::new(u64::MAX),
        })
    }

    fn millis_in(&self, duration: Duration) -> u64 {
        (self.started.elapsed() + duration).as_millis().try_into().unwrap_or(u64::MAX)
    }

    fn note(&self, commits: Commits, grace: Duration) {
        match (commits, self.writable_until.load(Ordering::Relaxed)) {
            (Commits::AwaitStandby, u64::MAX) => {
                tracing::error!(
                    "PostgreSQL's commits wait for a synchronous standby; refusing writes until one is back"
                );
                self.writable_until.store(self.millis_in(grace), Ordering::Relaxed);
            }
            (Commits::Complete, until) if until != u64::MAX => {
                tracing::info!("PostgreSQL's commits complete again");
                self.writable_until.store(u64::MAX, Ordering::Relaxed);
            }
            _ => {}
        }
    }

    /// Waits until every entry up to `head` has been acted on.
    pub async fn catch_up_to(&self, head: i64) {
        if *self.last_applied_id.borrow() < Some(head) {
            self.wake.notify_one();
            let _ = self
                .last_applied_id
                .subscribe()
                .wait_for(|last_applied_id| *last_applied_id >= Some(head))
                .await;
        }
    }
}

impl Store {
    /// Long enough for a running server to have acted on a change that was just committed.
    pub const FEED_DELAY: Duration = POLL_INTERVAL.saturating_mul(2);

    pub fn check_fresh(&self) -> Result<()> {
        let fresh = self.feed.millis_in(Duration::ZERO) <= self.feed.trusted_until.load(Ordering::Relaxed);
        if fresh { Ok(()) } else { Err(StoreError::Stale) }
    }

    pub fn check_writable(&self) -> Result<()> {
        let is_writable =
            self.feed.millis_in(Duration::ZERO) <= self.feed.writable_until.load(Ordering::Relaxed);
        if is_writable { Ok(()) } else { Err(StoreError::Busy) }
    }

    pub fn feed_lag(&self) -> Duration {
        self.feed
            .started
            .elapsed()
            .saturating_sub(Duration::from_millis(self.feed.read_at.load(Ordering::Relaxed)))
    }

    /// Runs until it is dropped. The caches are trusted for `grace` after the feed was last read.
    pub async fn follow_feed(&self, grace: Duration) {
        tokio::join!(self.poll_feed(grace), self.database.watch(&self.feed.wake));
    }

    async fn poll_feed(&self, grace: Duration) {
        let feed = &self.feed;
        let interval = if self.database.is_postgres() { POLL_INTERVAL_IF_TOLD } else { POLL_INTERVAL };
        feed.trusted_until.store(feed.millis_in(grace), Ordering::Relaxed);
        let mut epoch = self.database.epoch();
        loop {
            // A promoted standby may have other entries under the same ids.
            let is_same_server = replace(&mut epoch, self.database.epoch()) == epoch;
            let last = feed.last_applied_id.borrow().filter(|_| is_same_server);
            let read_at = feed.millis_in(Duration::ZERO);
            let trusted_until = feed.millis_in(grace);
            let result = match timeout(POLL_TIMEOUT, self.catch_up(last, grace)).await {
                Ok(result) => result,
                Err(_) => {
                    self.database.abort_all();
                    Err(StoreError::Busy)
                }
            };
            match (&result, last) {
                (Err(error), Some(_)) => {
                    tracing::warn!(%error, "cannot read the change feed; going on from the caches")
                }
                (Ok(_), None) => tracing::info!("the change feed is back"),
                _ => {}
            }
            if result.is_ok() {
                feed.read_at.store(read_at, Ordering::Relaxed);
                feed.trusted_until.store(trusted_until, Ordering::Relaxed);
            } else {
                self.database.doubt_primary();
            }
            feed.last_applied_id.send_replace(result.ok());
            self.watchers.notify_deadlines(self.now());
            if self.check_fresh().is_err() {
                self.watchers.notify_changes(&[Change::Everything]);
            }
            let _ = timeout(interval, feed.wake.notified()).await;
        }
    }

    /// Applies the entries after `last`, and returns the new head of the feed.
    async fn catch_up(&self, last: Option<i64>, grace: Duration) -> Result<i64> {
        let (head, commits) = self.database.read_at_primary(Counter::Change.subquery()).await?;
        let head = head.unwrap_or_default();
        self.feed.note(commits, grace);
        if last != Some(head) {
            self.invalidate(&self.changes_between(last, head).await?).await?;
        }
        Ok(head)
    }

    async fn changes_between(&self, last: Option<i64>, head: i64) -> Result<Vec<Change>> {
        if let Some(last) = last.filter(|last| (1..=MAX_BACKLOG).contains(&(head - last))) {
            let select = Entity::find().filter(Column::Id.between(last + 1, head)).order_by_asc(Column::Id);
            let entries = select.all(self.database.feed_pool()).await?;
            // A shortfall means that some entries have been purged already.
            if entries.len().try_into() == Ok(head - last) {
                return Ok(entries.iter().map(Change::from_row).collect());
            }
        }
        Ok(vec![Change::Everything])
    }
}
