//! A connection pool whose statements fail, rather than hang, when the database server stops responding.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use sea_orm::entity::prelude::async_trait::async_trait;
use sea_orm::{
    ConnectOptions, ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, ExecResult,
    QueryResult, RuntimeErr, Statement, TransactionOptions, TransactionTrait,
};
use tokio::sync::{OwnedMutexGuard, Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// The most statements that may wait for one pool's connections.
const QUEUE: usize = 1000;

/// Catches a single frozen connection. If all of them freeze, the change feed notices much sooner.
const LONGEST_STATEMENT: Duration = Duration::from_mins(1);

/// Once cancelled, it makes every statement that it guards fail at once. None for SQLite.
#[derive(Clone)]
struct AbortSignal(Option<CancellationToken>);

impl AbortSignal {
    async fn run_abortable<T>(&self, work: impl Future<Output = Result<T, DbErr>>) -> Result<T, DbErr> {
        let Some(line) = &self.0 else { return work.await };
        if let Some(Ok(result)) = line.run_until_cancelled(timeout(LONGEST_STATEMENT, work)).await {
            return result;
        }
        line.cancel();
        Err(DbErr::Conn(RuntimeErr::Internal("the server does not answer".to_owned())))
    }
}

struct AbortableConnections {
    connections: DatabaseConnection,
    abort_signal: AbortSignal,
}

impl AbortableConnections {
    async fn open(options: ConnectOptions) -> Result<Self, DbErr> {
        // Boxed, since this future is large, and a debug build copies it onto the stack at every level above.
        let connections = Box::pin(sea_orm::Database::connect(options)).await?;
        let is_remote = connections.get_database_backend() == DbBackend::Postgres;
        Ok(Self { connections, abort_signal: AbortSignal(is_remote.then(CancellationToken::new)) })
    }
}

pub struct Pool {
    link: ArcSwap<AbortableConnections>,
    options: ConnectOptions,
    places: Semaphore,
}

impl Pool {
    pub async fn open(options: ConnectOptions) -> Result<Arc<Self>, DbErr> {
        let link = ArcSwap::from_pointee(AbortableConnections::open(options.clone()).await?);
        Ok(Arc::new(Self { link, options, places: Semaphore::new(QUEUE) }))
    }

    /// Fails every running statement, and every new one until [`Self::resume`].
    pub fn abort_all(&self) {
        self.link.load().abort_signal.0.iter().for_each(CancellationToken::cancel);
    }

    /// Opens a new pool after an abort, since a frozen connection would occupy the old one for ever.
    pub async fn resume(&self) -> Result<(), DbErr> {
        if self.link.load().abort_signal.0.as_ref().is_some_and(CancellationToken::is_cancelled) {
            let mut options = self.options.clone();
            options.connect_lazy(true);
            self.link.store(AbortableConnections::open(options).await?.into());
        }
        Ok(())
    }

    /// The raw connections, without the statement timeout or the abort signal.
    pub fn unguarded(&self) -> DatabaseConnection {
        self.link.load().connections.clone()
    }

    pub(super) fn queue_permit(&self) -> Result<SemaphorePermit<'_>, DbErr> {
        self.places
            .try_acquire()
            .map_err(|_| DbErr::Custom("too many requests are waiting for it".to_owned()))
    }

    pub(super) async fn begin(&self, options: TransactionOptions) -> Result<Transaction, DbErr> {
        let _place = self.queue_permit()?;
        let link = self.link.load_full();
        let inner = link.abort_signal.run_abortable(link.connections.begin_with_options(options)).await?;
        Ok(Transaction { inner, abort_signal: link.abort_signal.clone(), turn: None })
    }
}

/// Rolls back when dropped.
pub struct Transaction {
    inner: DatabaseTransaction,
    abort_signal: AbortSignal,
    pub(super) turn: Option<OwnedMutexGuard<()>>,
}

impl Transaction {
    /// The raw transaction, without the statement timeout or the abort signal.
    pub fn unguarded(&self) -> &DatabaseTransaction {
        &self.inner
    }

    /// An error does not prove that the commit failed: the server may have committed anyway.
    pub async fn commit(self) -> Result<(), DbErr> {
        self.abort_signal.run_abortable(self.inner.commit()).await
    }
}

#[async_trait]
impl ConnectionTrait for Pool {
    fn get_database_backend(&self) -> DbBackend {
        self.link.load().connections.get_database_backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        let _place = self.queue_permit()?;
        let link = self.link.load_full();
        link.abort_signal.run_abortable(link.connections.execute_raw(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        let _place = self.queue_permit()?;
        let link = self.link.load_full();
        link.abort_signal.run_abortable(link.connections.execute_unprepared(sql)).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        let _place = self.queue_permit()?;
        let link = self.link.load_full();
        link.abort_signal.run_abortable(link.connections.query_one_raw(statement)).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let _place = self.queue_permit()?;
        let link = self.link.load_full();
        link.abort_signal.run_abortable(link.connections.query_all_raw(statement)).await
    }
}

#[async_trait]
impl ConnectionTrait for Transaction {
    fn get_database_backend(&self) -> DbBackend {
        self.inner.get_database_backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        self.abort_signal.run_abortable(self.inner.execute_raw(statement)).await
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        self.abort_signal.run_abortable(self.inner.execute_unprepared(sql)).await
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        self.abort_signal.run_abortable(self.inner.query_one_raw(statement)).await
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        self.abort_signal.run_abortable(self.inner.query_all_raw(statement)).await
    }
}
