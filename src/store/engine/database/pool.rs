//! A connection pool whose statements fail, rather than hang, when the database server stops responding.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use sea_orm::entity::prelude::async_trait::async_trait;
use sea_orm::{
    ConnectOptions, ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, DbErr, ExecResult,
    QueryResult, RuntimeErr, Statement, TransactionOptions, TransactionTrait,
};
use tokio::sync::{Notify, OwnedMutexGuard, Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::domain::values::Erased;

/// The most statements that may wait for one pool's connections.
const QUEUE: usize = 1000;

/// Catches a single frozen connection. If all of them freeze, the change feed notices much sooner.
const LONGEST_STATEMENT: Duration = Duration::from_mins(1);

/// Once cancelled, it makes every statement that it guards fail at once. None for SQLite.
#[derive(Clone)]
struct AbortSignal(Option<CancellationToken>);

impl AbortSignal {
    async fn run_abortable<T>(&self, work: impl Future<Output = Result<T, DbErr>>) -> Result<T, DbErr> {
        let Some(token) = &self.0 else { return work.await };
        if let Some(Ok(result)) = token.run_until_cancelled(timeout(LONGEST_STATEMENT, work)).await {
            return result;
        }
        token.cancel();
        Err(DbErr::Conn(RuntimeErr::Internal("the server does not answer".to_owned())))
    }
}

struct AbortableConnections {
    connections: Erased<DatabaseConnection>,
    abort_signal: AbortSignal,
    options: Erased<Arc<ConnectOptions>>,
}

impl AbortableConnections {
    // Boxed, since this future is large, and a debug build copies it onto the stack at every level above.
    fn open(options: Arc<ConnectOptions>) -> BoxFuture<'static, Result<Self, DbErr>> {
        Box::pin(async {
            let connections = Erased::new(sea_orm::Database::connect(ConnectOptions::clone(&options)).await?);
            let is_remote = connections.get_database_backend() == DbBackend::Postgres;
            let abort_signal = AbortSignal(is_remote.then(CancellationToken::new));
            Ok(Self { connections, abort_signal, options: Erased::new(options) })
        })
    }
}

pub struct Pool {
    current: ArcSwap<AbortableConnections>,
    options: Erased<ArcSwap<ConnectOptions>>,
    queue: Semaphore,
    /// Notified when no connection can be made.
    doubt: Option<Arc<Notify>>,
}

impl Pool {
    pub async fn open(options: ConnectOptions) -> Result<Arc<Self>, DbErr> {
        Self::open_reporting_to(None, options).await
    }

    pub(super) async fn open_reporting_to(
        doubt: Option<Arc<Notify>>,
        options: ConnectOptions,
    ) -> Result<Arc<Self>, DbErr> {
        let options = Arc::new(options);
        let current = ArcSwap::from_pointee(AbortableConnections::open(options.clone()).await?);
        Ok(Arc::new(Self {
            current,
            options: Erased::new(options.into()),
            queue: Semaphore::new(QUEUE),
            doubt,
        }))
    }

    /// The next [`Self::resume`] connects with these.
    pub(super) fn redirect(&self, options: ConnectOptions) {
        self.options.store(options.into());
    }

    fn report<T>(&self, result: Result<T, DbErr>) -> Result<T, DbErr> {
        let is_doubtful = |error: &DbErr| {
            // The second is what a pooler causes once it has been put in transaction mode.
            matches!(error, DbErr::Conn(_) | DbErr::ConnectionAcquire(_))
                || error.to_string().contains("prepared statement")
        };
        if let Some(doubt) = self.doubt.as_ref().filter(|_| result.as_ref().is_err_and(is_doubtful)) {
            doubt.notify_one();
        }
        result
    }

    /// Fails every running statement, and every new one until [`Self::resume`].
    pub fn abort_all(&self) {
        self.current.load().abort_signal.0.iter().for_each(CancellationToken::cancel);
    }

    /// Opens a new pool after an abort, since a frozen connection would occupy the old one for ever.
    pub async fn resume(&self) -> Result<(), DbErr> {
        let current = self.current.load_full();
        let options = self.options.load_full();
        let is_aborted = current.abort_signal.0.as_ref().is_some_and(CancellationToken::is_cancelled);
        if is_aborted || !Arc::ptr_eq(&options, &current.options) {
            self.current.store(AbortableConnections::open(options).await?.into());
            // Or a statement that never ends would keep the old pool's idle connections open too.
            tokio::spawn(async move { timeout(LONGEST_STATEMENT, current.connections.close_by_ref()).await });
        }
        Ok(())
    }

    /// The raw connections, without the statement timeout or the abort signal.
    pub fn unguarded(&self) -> DatabaseConnection {
        self.current.load().connections.clone()
    }

    pub(super) fn queue_permit(&self) -> Result<SemaphorePermit<'_>, DbErr> {
        self.queue.try_acquire().map_err(|_| DbErr::Custom("too many requests are waiting for it".to_owned()))
    }

    // Boxed, for the same reason as the fields are `Erased`.
    pub(super) fn begin(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Transaction, DbErr>> {
        Box::pin(async move {
            let _permit = self.queue_permit()?;
            let current = self.current.load_full();
            let begun =
                current.abort_signal.run_abortable(current.connections.begin_with_options(options)).await;
            let inner = self.report(begun)?;
            Ok(Transaction {
                inner: Erased::new(inner),
                abort_signal: current.abort_signal.clone(),
                turn: None,
            })
        })
    }
}

/// Rolls back when dropped.
pub struct Transaction {
    inner: Erased<DatabaseTransaction>,
    abort_signal: AbortSignal,
    pub(super) turn: Option<OwnedMutexGuard<()>>,
}

impl Transaction {
    /// The raw transaction, without the statement timeout or the abort signal.
    pub fn unguarded(&self) -> &DatabaseTransaction {
        &self.inner
    }

    /// An error does not prove that the commit failed: the server may have committed anyway.
    pub fn commit(self) -> BoxFuture<'static, Result<(), DbErr>> {
        Box::pin(async move {
            // The next management change must wait until this one is committed.
            let _turn = self.turn;
            self.abort_signal.run_abortable(self.inner.into_inner().commit()).await
        })
    }
}

#[async_trait]
impl ConnectionTrait for Pool {
    fn get_database_backend(&self) -> DbBackend {
        self.current.load().connections.get_database_backend()
    }

    async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
        let _permit = self.queue_permit()?;
        let current = self.current.load_full();
        self.report(current.abort_signal.run_abortable(current.connections.execute_raw(statement)).await)
    }

    async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
        let _permit = self.queue_permit()?;
        let current = self.current.load_full();
        self.report(current.abort_signal.run_abortable(current.connections.execute_unprepared(sql)).await)
    }

    async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
        let _permit = self.queue_permit()?;
        let current = self.current.load_full();
        self.report(current.abort_signal.run_abortable(current.connections.query_one_raw(statement)).await)
    }

    async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
        let _permit = self.queue_permit()?;
        let current = self.current.load_full();
        self.report(current.abort_signal.run_abortable(current.connections.query_all_raw(statement)).await)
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
