//! Connections to SQLite or PostgreSQL, and the ways in which the two differ.

mod pool;
mod postgres;
pub mod sqlite;

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use sea_orm::sea_query::{Expr, Query};
use sea_orm::{
    AccessMode, ConnectOptions, ConnectionTrait, DbBackend, DbErr, IsolationLevel, SqliteTransactionMode,
    TransactionOptions,
};

use sqlx::sqlite::SqliteConnectOptions;
use tokio::sync::{Mutex, Notify};

pub use self::pool::{Pool, Transaction};
pub use self::postgres::DatabaseEpoch;
use self::postgres::{Failover, Finder, PostgresUrl};
use crate::crypto::trust::Authorities;
use crate::domain::values::{Invalid, ensure};

/// How long a request waits for a connection, or for another process's lock.
pub const TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub enum DatabaseUrl {
    Sqlite(PathBuf),
    Postgres(Arc<PostgresUrl>),
}

impl FromStr for DatabaseUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        const EXPECTED: &str = "must be postgres://user:password@host/database or sqlite://path/to/file";
        let (scheme, rest) = raw.trim().split_once(':').ok_or(Invalid::new(EXPECTED))?;
        match scheme.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" => Ok(Self::Postgres(PostgresUrl::parse(rest)?.into())),
            "sqlite" => {
                ensure(!rest.contains(":memory:") && !rest.contains("mode=memory"), "must name a file")?;
                let options = format!("sqlite:{rest}").parse::<SqliteConnectOptions>();
                Ok(Self::Sqlite(options.map_err(|_| Invalid::new(EXPECTED))?.get_filename().to_owned()))
            }
            _ => Err(Invalid::new(EXPECTED)),
        }
    }
}

impl DatabaseUrl {
    /// Describes the database for messages, without revealing the password.
    pub fn location(&self) -> String {
        match self {
            Self::Sqlite(path) => format!("at {}", path.display()),
            Self::Postgres(_) => "at the PostgreSQL URL".to_owned(),
        }
    }
}

/// How long to wait for the management lock. SQLite always waits briefly.
#[derive(Clone, Copy)]
pub enum LockWait {
    Briefly,
    AsLongAsItTakes,
    /// Waits without limit, and may then hold the lock for minutes.
    ForBulkWork,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Commits {
    Complete,
    /// PostgreSQL holds them until a synchronous standby is back.
    AwaitStandby,
}

#[derive(Clone)]
pub struct Database {
    reader: Arc<Pool>,
    writer: Arc<Pool>,
    feed_pool: Arc<Pool>,
    /// Queues management changes, so that waiting ones do not hold the connections that token writes need.
    turn: Arc<Mutex<()>>,
    /// None for SQLite.
    failover: Option<Arc<Failover>>,
}

impl Database {
    /// The error names the cause, for the operator to read.
    pub async fn connect(url: &DatabaseUrl, ca_certs: &Authorities) -> Result<Self, String> {
        match url {
            DatabaseUrl::Sqlite(path) => Self::open_sqlite(path).await,
            DatabaseUrl::Postgres(url) => {
                let finder = Finder { url: PostgresUrl::clone(url), ca_certs: ca_certs.clone() };
                Self::open_postgres(Box::pin(Failover::start(finder)).await?).await
            }
        }
        .map_err(|error| error.to_string())
    }

    async fn open_sqlite(path: &Path) -> Result<Self, DbErr> {
        Ok(Self {
            // SQLite takes one writer at a time, and a pool queues them more fairly than its lock does.
            writer: sqlite::open(path, 1).await?,
            reader: sqlite::open(path, 4).await?,
            feed_pool: sqlite::open(path, 1).await?,
            turn: Arc::default(),
            failover: None,
        })
    }

    async fn open_postgres(failover: Failover) -> Result<Self, DbErr> {
        let open = |options| Pool::open_reporting_to(Some(failover.doubt().clone()), options);
        let [writer, reader, feed_pool] = failover.pool_options();
        Ok(Self {
            writer: open(writer).await?,
            reader: open(reader).await?,
            feed_pool: open(feed_pool).await?,
            turn: Arc::default(),
            failover: Some(failover.into()),
        })
    }

    /// An empty database that is gone when it is closed.
    pub async fn scratch() -> Result<Self, DbErr> {
        let mut options = pool_options("sqlite::memory:", 1);
        options.idle_timeout(None).max_lifetime(None);
        let pool = Pool::open(options).await?;
        Ok(Self {
            reader: pool.clone(),
            writer: pool.clone(),
            feed_pool: pool,
            turn: Arc::default(),
            failover: None,
        })
    }

    /// Reads have connections of their own, so that they never queue behind a commit.
    pub fn reader(&self) -> &Pool {
        &self.reader
    }

    pub fn writer(&self) -> &Pool {
        &self.writer
    }

    /// A connection reserved for the change feed, so that a flood of requests cannot delay a revocation.
    pub fn feed_pool(&self) -> &Pool {
        &self.feed_pool
    }

    pub fn is_postgres(&self) -> bool {
        self.failover.is_some()
    }

    pub fn epoch(&self) -> DatabaseEpoch {
        self.failover.as_ref().map(|failover| failover.epoch()).unwrap_or_default()
    }

    /// Whether the connections leave this machine without TLS.
    pub fn is_exposed(&self) -> bool {
        self.failover.as_ref().is_some_and(|failover| failover.primary().is_exposed())
    }

    /// Reads a number on the feed's connection, and then puts the other pools back in service.
    ///
    /// Fails at a read-only server, which may be out of date.
    pub async fn read_at_primary(&self, number: Expr) -> Result<(Option<i64>, Commits), DbErr> {
        let refuse_transaction_mode =
            || match self.failover.as_ref().is_some_and(|failover| failover.is_in_transaction_mode()) {
                true => Err(DbErr::Custom("it is a pooler in transaction mode".to_owned())),
                false => Ok(()),
            };
        let mut select = Query::select();
        select.expr(number);
        for condition in [postgres::IS_READ_ONLY, postgres::AWAITS_STANDBY] {
            select.expr(Expr::cust(if self.is_postgres() { condition } else { "FALSE" }));
        }
        refuse_transaction_mode()?;
        self.feed_pool.resume().await?;
        let row = self.feed_pool.query_one(&select).await?;
        let Some((number, false, awaits_standby)) = row.map(|row| row.try_get_many_by_index()).transpose()?
        else {
            return Err(DbErr::Custom("it takes no writes".to_owned()));
        };
        refuse_transaction_mode()?;
        self.reader.resume().await?;
        if awaits_standby {
            // Each further commit would hold another of PostgreSQL's connections until a standby is back.
            self.writer.abort_all();
            return Ok((number, Commits::AwaitStandby));
        }
        self.writer.resume().await.map(|()| (number, Commits::Complete))
    }

    pub async fn two_primaries(&self) -> Option<[String; 2]> {
        self.failover.as_ref()?.two_primaries().await
    }

    /// Has the primary looked for again, in case it has changed.
    pub fn doubt_primary(&self) {
        self.failover.iter().for_each(|failover| failover.doubt().notify_one());
    }

    /// Milliseconds since the Unix epoch, on the one clock that all processes share.
    pub fn clock(&self) -> Expr {
        Expr::cust(if self.is_postgres() {
            "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)"
        } else {
            "CAST(unixepoch('subsec') * 1000 AS INTEGER)"
        })
    }

    /// Begins a transaction whose reads all see one snapshot.
    pub async fn begin_read(&self) -> Result<Transaction, DbErr> {
        let mut options = TransactionOptions::default();
        if self.is_postgres() {
            options.isolation_level = Some(IsolationLevel::RepeatableRead);
            options.access_mode = Some(AccessMode::ReadOnly);
        }
        self.reader.begin(options).await
    }

    /// Takes SQLite's write lock at the start, since SQLite cannot wait for it in mid-transaction.
    pub async fn begin_write(&self) -> Result<Transaction, DbErr> {
        let sqlite_transaction_mode = Some(SqliteTransactionMode::Immediate);
        self.writer.begin(TransactionOptions { sqlite_transaction_mode, ..Default::default() }).await
    }

    /// Only one such transaction runs at a time, across all processes, so what it checked stays true.
    pub async fn begin_exclusive(&self, wait: LockWait) -> Result<Transaction, DbErr> {
        let turn = {
            let _permit = self.writer.queue_permit()?;
            self.turn.clone().lock_owned().await
        };
        let mut transaction = self.begin_write().await?;
        transaction.turn = Some(turn);
        if self.is_postgres() {
            postgres::lock(&transaction, wait).await?;
        }
        Ok(transaction)
    }

    /// Notifies `wake` when another process may have changed something. Does nothing on SQLite.
    /// It also moves the pools when the primary changes. They stay aborted until [`Self::read_at_primary`].
    pub async fn watch(&self, wake: &Notify) {
        if let Some(failover) = &self.failover {
            let pools = [&*self.writer, &self.reader, &self.feed_pool];
            tokio::join!(postgres::listen(failover, wake), failover.follow(pools, wake));
        }
    }

    /// For an unresponsive server: makes requests fail at once, while the feed tries a new connection.
    pub fn abort_all(&self) {
        [&self.reader, &self.writer, &self.feed_pool].into_iter().for_each(|pool| pool.abort_all());
    }

    /// Truncates SQLite's write-ahead log, which still holds overwritten data.
    pub async fn empty_journal(&self) -> Result<(), DbErr> {
        if !self.is_postgres() {
            self.writer.execute_unprepared("PRAGMA wal_checkpoint(TRUNCATE)").await?;
        }
        Ok(())
    }

    pub async fn close(&self) {
        let close = async {
            for pool in [&self.feed_pool, &self.reader, &self.writer] {
                let _ = pool.unguarded().close().await;
            }
        };
        if tokio::time::timeout(TIMEOUT, close).await.is_err() {
            tracing::warn!("the database did not close cleanly");
        }
    }
}

/// Makes the commit notify the listening processes. Does nothing on SQLite.
pub async fn announce(transaction: &Transaction) -> Result<(), DbErr> {
    match transaction.get_database_backend() {
        DbBackend::Postgres => postgres::notify(transaction).await,
        _ => Ok(()),
    }
}

fn pool_options(url: &str, size: u32) -> ConnectOptions {
    let mut options = ConnectOptions::new(url);
    options.max_connections(size).acquire_timeout(TIMEOUT).connect_timeout(TIMEOUT).sqlx_logging(false);
    options.test_before_acquire(false);
    options
}
