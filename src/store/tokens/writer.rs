//! Writes of tokens and used ids. Those that arrive together share one commit, and so one sync to disk.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Duration;

use keyward_entity::access_token::{ActiveModel, Column, Entity, Model};
use sea_orm::sea_query::OnConflict;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, Set};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, timeout, timeout_at};

use super::used_jtis::{self, Jti};
use crate::crypto::vault::SealedFor;
use crate::domain::tokens::{AccessToken, ReuseKey, Token};
use crate::domain::values::{ApplicationId, Fingerprint, RowId, Secret, TokenId};
use crate::store::engine::cache::get_or_load;
use crate::store::engine::counter::Counter;
use crate::store::engine::database::{TIMEOUT, Transaction};
use crate::store::engine::feed::{self, Change};
use crate::store::engine::rows;
use crate::store::{DatabaseEpoch, Result, Store, StoreError, with_timeout};

const QUEUE: usize = 8192;
const IDS_PER_RESERVATION: i64 = 10_000;

/// The longest that a commit waits for tokens that are still being signed.
const LINGER: Duration = Duration::from_millis(10);

enum Write {
    Insert(Model),
    StopReusing(TokenId),
    Delete(TokenId),
    Announce(Change),
    Use(Jti),
}

#[derive(PartialEq, Eq, Hash)]
enum NewRow {
    Token(i64),
    Jti(Fingerprint),
}

/// A write and its reply channel. The reply is false if an insert conflicted with another row.
type Job = (Write, oneshot::Sender<Result<bool>>);

pub struct TokenWriter {
    store: Arc<Store>,
    jobs: mpsc::Sender<Job>,
    /// A promoted standby may lack the reservation, and give the same ids to another server.
    ids: Mutex<(DatabaseEpoch, Range<i64>)>,
    expected: Arc<()>,
}

/// Tells the writer, while held, that another token is about to be inserted.
pub struct PendingToken(#[expect(dead_code, reason = "only its count is read")] Arc<()>);

impl TokenWriter {
    pub fn start(store: Arc<Store>) -> Self {
        let (jobs, queue) = mpsc::channel(QUEUE);
        let expected = Arc::default();
        tokio::spawn(run(store.clone(), queue, Arc::downgrade(&expected)));
        Self { store, jobs, ids: Mutex::default(), expected }
    }

    /// Makes the next commit wait briefly. Slow signatures finish one by one, and would each get a commit.
    pub fn expect_token(&self) -> PendingToken {
        PendingToken(self.expected.clone())
    }

    /// A token carries its id, so the id has to be known before the row is written.
    pub async fn next_id(&self) -> Result<TokenId> {
        let epoch = self.store.database_epoch();
        match self.ids.try_lock().ok().filter(|ids| ids.0 == epoch).and_then(|mut ids| ids.1.next()) {
            Some(id) => Ok(TokenId(id)),
            None => Box::pin(with_timeout(self.reserve_ids())).await,
        }
    }

    async fn reserve_ids(&self) -> Result<TokenId> {
        let (reserved_in, ids) = &mut *self.ids.lock().await;
        loop {
            let epoch = self.store.database_epoch();
            if let Some(id) = ids.next().filter(|_| *reserved_in == epoch) {
                return Ok(TokenId(id));
            }
            *ids = Counter::Token.reserve(self.store.database.writer(), IDS_PER_RESERVATION).await?;
            *reserved_in = epoch;
        }
    }

    /// False if another process inserted a token with the same `reuse_key` first.
    pub async fn insert(
        &self,
        token: Token,
        text: &AccessToken,
        reuse_key: Option<ReuseKey>,
    ) -> Result<bool> {
        let row = Model {
            id: token.id.0,
            application_id: token.application.0,
            secret_id: token.secret.0,
            signing_key_id: token.signing_key.map(RowId::get),
            reuse_key: reuse_key.map(|key| key.0.to_vec()),
            digest: token.digest.0.to_vec(),
            sealed: self.store.vault.seal(SealedFor::Token(token.id), text.expose().as_bytes())?,
            scope: token.scopes.to_string(),
            grants: token.grants.as_ref().map(rows::to_json).transpose()?,
            restrictions: token.restrictions.to_json(),
            issued_at: token.issued_at.0,
            expires_at: token.expires_at.0,
        };
        let id = token.id;
        let digest = token.digest;
        // Insert as a cache load: the token is cached at once, yet a racing revocation still evicts it.
        let write =
            || async { self.write(Write::Insert(row)).await.map(|done| done.then(|| Arc::new(token))) };
        let cached = get_or_load(&self.store.caches.tokens, &id, write).await?;
        Ok(cached.is_some_and(|token| token.digest.matches(&digest)))
    }

    /// Frees the token's reuse key for a successor. The token itself stays live.
    pub async fn stop_reusing(&self, token: TokenId) -> Result<()> {
        with_timeout(self.write(Write::StopReusing(token))).await.map(drop)
    }

    /// Deletes the token's row, so that a clock that steps back cannot make it valid again.
    pub async fn revoke(&self, token: TokenId) -> Result<()> {
        with_timeout(self.write(Write::Delete(token))).await.map(drop)
    }

    /// Revokes a token whose row has been purged. The only effect is to end the streams that it opened.
    pub async fn revoke_purged(&self, application: ApplicationId, token: TokenId) -> Result<()> {
        let change = Change::purged_token(&self.store.vault, application, token);
        with_timeout(self.write(Write::Announce(change))).await.map(drop)
    }

    /// Records the id, and returns whether this is its first use in any process.
    pub async fn use_once(&self, jti: Jti) -> Result<bool> {
        with_timeout(self.write(Write::Use(jti))).await
    }

    async fn write(&self, write: Write) -> Result<bool> {
        let (reply, answer) = oneshot::channel();
        self.jobs.try_send((write, reply)).map_err(|_| StoreError::Busy)?;
        answer.await.unwrap_or(Err(StoreError::Busy))
    }
}

async fn run(store: Arc<Store>, mut queue: mpsc::Receiver<Job>, expected: Weak<()>) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, rows::CHUNK).await > 0 {
        let deadline = Instant::now() + LINGER;
        while jobs.len() < rows::CHUNK
            && expected.strong_count() > 1
            && let Ok(Some(job)) = timeout_at(deadline, queue.recv()).await
        {
            jobs.push(job);
        }
        let begun = store.database.begin_write().await;
        // Add the writes that arrived during the wait for the lock.
        while jobs.len() < rows::CHUNK
            && let Ok(job) = queue.try_recv()
        {
            jobs.push(job);
        }
        let mut batch = Batch::default();
        let mut replies = Vec::new();
        // Skip the inserts of cancelled requests, since nobody would receive those tokens.
        for (write, reply) in
            jobs.drain(..).filter(|(write, reply)| !(matches!(write, Write::Insert(_)) && reply.is_closed()))
        {
            replies.push((batch.add(write), reply));
        }
        let mut outcome = match begun {
            Ok(db) => timeout(TIMEOUT, batch.commit(db, &store)).await.unwrap_or_else(|_| {
                store.database.writer().abort_all();
                Err(StoreError::Busy)
            }),
            Err(error) => Err(error.into()),
        };
        for (insert, reply) in replies {
            // If two writes insert the same row, only the first is reported as successful.
            let answer = outcome.as_mut().map(|inserted| insert.is_none_or(|row| inserted.remove(&row)));
            let _ = reply.send(answer.map_err(|error| error.clone()));
        }
    }
}

#[derive(Default)]
struct Batch {
    inserts: Vec<Model>,
    stop_reusing: Vec<i64>,
    deletes: Vec<i64>,
    changes: Vec<Change>,
    jtis: Vec<Jti>,
}

impl Batch {
    fn add(&mut self, write: Write) -> Option<NewRow> {
        match write {
            Write::Insert(row) => {
                let id = row.id;
                self.inserts.push(row);
                return Some(NewRow::Token(id));
            }
            Write::Use(jti) => {
                self.jtis.push(jti);
                return Some(NewRow::Jti(jti.id));
            }
            Write::StopReusing(id) => self.stop_reusing.push(id.0),
            Write::Delete(id) => self.deletes.push(id.0),
            Write::Announce(change) => self.changes.push(change),
        }
        None
    }

    /// Returns the rows that were inserted.
    async fn commit(self, db: Transaction, store: &Store) -> Result<HashSet<NewRow>> {
        if !self.stop_reusing.is_empty() {
            let update =
                Entity::update_many().set(ActiveModel { reuse_key: Set(None), ..Default::default() });
            update.filter(Column::Id.is_in(self.stop_reusing)).exec(&db).await?;
        }
        rows::delete_in::<Entity>(&db, Column::Id, &self.deletes).await?;

        let mut inserted =
            HashSet::from_iter(insert(&db, self.inserts).await?.into_iter().map(NewRow::Token));
        inserted.extend(used_jtis::insert(&db, self.jtis).await?.into_iter().map(NewRow::Jti));

        let changes: Vec<_> =
            self.deletes.into_iter().map(|id| Change::Token(TokenId(id))).chain(self.changes).collect();
        feed::append(&db, &changes, store.now()).await?;
        db.commit().await?;
        store.invalidate(&changes).await?;
        Ok(inserted)
    }
}

/// Returns the ids of the tokens that were inserted without a conflict.
async fn insert(db: &Transaction, mut tokens: Vec<Model>) -> Result<Vec<i64>> {
    if tokens.is_empty() {
        return Ok(Vec::new());
    }
    // Insert in a fixed order, so that two processes cannot deadlock.
    tokens.sort_unstable_by(|a, b| (&a.reuse_key, a.id).cmp(&(&b.reuse_key, b.id)));
    let mut digests: HashMap<_, _> = tokens.iter().map(|token| (token.id, token.digest.clone())).collect();
    let insert = Entity::insert_many(tokens.into_iter().map(ActiveModel::from));
    let count =
        insert.on_conflict(OnConflict::new().do_nothing().to_owned()).exec_without_returning(db).await?;
    // RETURNING would list the inserted rows, but each row that SQLite returns costs a thread switch.
    if count < digests.len() as u64 {
        let stored =
            rows::select_in::<Entity>(db, Column::Id, &Vec::from_iter(digests.keys().copied())).await?;
        let own = stored.into_iter().filter(|row| digests.remove(&row.id).as_ref() == Some(&row.digest));
        return Ok(own.map(|row| row.id).collect());
    }
    Ok(digests.into_keys().collect())
}
