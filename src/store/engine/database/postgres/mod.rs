//! What only PostgreSQL needs: finding its primary, a lock, and notifications.

mod failover;
mod primary;
mod session;
mod tls;
mod tunnel;
mod unreachable;
mod url;

use std::time::Duration;

use sea_orm::{ConnectionTrait, DbErr};
use sqlx::Executor;
use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

pub use self::failover::{DatabaseEpoch, Failover};
pub use self::primary::Finder;
pub use self::session::{AWAITS_STANDBY, IS_READ_ONLY};
pub use self::url::PostgresUrl;
use super::{LockWait, TIMEOUT, Transaction};

/// "keyward" in ASCII: the advisory lock that management changes take.
const MANAGEMENT_LOCK: i64 = 0x6b_6579_7761_7264;

const CHANNEL: &str = "keyward_change";

const NO_TIMEOUTS: &str = "SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0";

/// A catalog may have many passwords to hash between two statements.
const LONG_IDLE_TIMEOUT: &str = "SET LOCAL idle_in_transaction_session_timeout = '5min'";

const LISTENER_QUIET: Duration = Duration::from_secs(10);
const LISTENER_RETRY: Duration = Duration::from_secs(1);

async fn in_time<T>(limit: Duration, work: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
    timeout(limit, work).await.map_err(|_| sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()))?
}

pub async fn lock(transaction: &Transaction, wait: LockWait) -> Result<(), DbErr> {
    let lock = format!("SELECT pg_advisory_xact_lock({MANAGEMENT_LOCK})");
    match wait {
        LockWait::Briefly => transaction.execute_unprepared(&lock).await?,
        LockWait::AsLongAsItTakes => {
            transaction.unguarded().execute_unprepared(&format!("{NO_TIMEOUTS}; {lock}")).await?
        }
        LockWait::ForBulkWork => {
            transaction
                .unguarded()
                .execute_unprepared(&format!("{NO_TIMEOUTS}; {LONG_IDLE_TIMEOUT}; {lock}"))
                .await?
        }
    };
    Ok(())
}

/// PostgreSQL delivers the notification when the transaction commits.
pub async fn notify(transaction: &Transaction) -> Result<(), DbErr> {
    transaction.execute_unprepared(&format!("NOTIFY {CHANNEL}")).await.map(drop)
}

/// Runs until it is dropped.
pub async fn listen(failover: &Failover, wake: &Notify) {
    loop {
        let moved = failover.moved();
        let primary = failover.primary();
        tokio::select! {
            () = moved => {}
            ended = relay(primary.options.clone(), wake) => {
                if let Err(error) = ended {
                    tracing::debug!(%error, "cannot listen for changes; polling goes on");
                }
                sleep(LISTENER_RETRY).await;
            }
        }
    }
}

async fn relay(options: PgConnectOptions, wake: &Notify) -> sqlx::Result<()> {
    let pool = PgPoolOptions::new().max_connections(1).acquire_timeout(TIMEOUT).connect_lazy_with(options);
    let mut listener = PgListener::connect_with(&pool).await?;
    listener.eager_reconnect(false);
    in_time(TIMEOUT, listener.listen(CHANNEL)).await?;
    loop {
        match timeout(LISTENER_QUIET, listener.try_recv()).await {
            Ok(Ok(Some(_))) => wake.notify_one(),
            Ok(ended) => return ended.map(drop),
            Err(_) => _ = in_time(TIMEOUT, listener.execute("SELECT 1")).await?,
        }
    }
}
