//! What only PostgreSQL needs: limits on its sessions, a lock, and notifications.

use std::time::Duration;

use sea_orm::{ConnectOptions, ConnectionTrait, DbErr};
use sqlx::postgres::{PgConnectOptions, PgConnection, PgListener, PgPoolOptions};
use sqlx::{Connection, Executor};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::{LockWait, TIMEOUT, Transaction, pool_options};
use crate::domain::values::Invalid;

/// "keyward" in ASCII: the advisory lock that management changes take.
const MANAGEMENT_LOCK: i64 = 0x6b_6579_7761_7264;

const CHANNEL: &str = "keyward_change";

/// Timeouts, so that a frozen node loses its locks and an abandoned statement does not keep waiting.
const WRITER_LIMITS: &str =
    "SET lock_timeout = '3s'; SET idle_in_transaction_session_timeout = '5s'; SET statement_timeout = '1min'";

const NO_TIMEOUTS: &str = "SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0";

/// A catalog may have many passwords to hash between two statements.
const LONG_IDLE_TIMEOUT: &str = "SET LOCAL idle_in_transaction_session_timeout = '5min'";

/// The URL parameters that the driver knows. It would ignore any other, and log it with its value.
const PARAMETERS: [&str; 16] = [
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "ssl-ca",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

/// A connection idle for this long is pinged before use, since firewalls drop idle connections silently.
const IDLE_DOUBT: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(1);

const LISTENER_QUIET: Duration = Duration::from_secs(10);
const LISTENER_RETRY: Duration = Duration::from_secs(1);

pub fn check_parameters(url: &url::Url) -> Result<(), Invalid> {
    let Some((name, _)) = url.query_pairs().find(|(name, _)| !PARAMETERS.contains(&name.as_ref())) else {
        return Ok(());
    };
    // Do not print an odd name: after an unescaped `?` or `&`, it may be the rest of a password.
    let is_plain = name.bytes().all(|byte| byte.is_ascii_lowercase() || b"-_".contains(&byte));
    let which = if is_plain { format!("the parameter {name}") } else { "a parameter".to_owned() };
    Err(Invalid::new(format!("has {which}, which is not one of: {}", PARAMETERS.join(", "))))
}

/// Connects directly to get the cause. A pool retries a refused connection, and reports only a timeout.
pub async fn why_unreachable(url: &str) -> Option<String> {
    in_time(PING_TIMEOUT, PgConnection::connect(url)).await.err().map(|error| match error {
        sqlx::Error::Io(error) => format!("no server answers at that host and port: {error}"),
        other => other.to_string(),
    })
}

pub fn reader(url: &str, size: u32) -> ConnectOptions {
    options(url, size, "SET statement_timeout = '1min'")
}

pub fn writer(url: &str, size: u32) -> ConnectOptions {
    options(url, size, WRITER_LIMITS)
}

fn options(url: &str, size: u32, limits: &'static str) -> ConnectOptions {
    let mut options = pool_options(url, size);
    options.map_sqlx_postgres_opts(|options| match options.get_application_name() {
        Some(_) => options,
        None => options.application_name("keyward"),
    });
    options.map_sqlx_postgres_pool_opts(move |pool| {
        pool.after_connect(move |connection, _| {
            Box::pin(async move { connection.execute(limits).await.map(drop) })
        })
        .before_acquire(|connection, state| {
            Box::pin(async move {
                if state.idle_for >= IDLE_DOUBT {
                    in_time(PING_TIMEOUT, connection.ping()).await?;
                }
                Ok(true)
            })
        })
    });
    options
}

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
pub async fn listen(options: &PgConnectOptions, wake: &Notify) {
    loop {
        if let Err(error) = relay(options.clone(), wake).await {
            tracing::debug!(%error, "cannot listen for changes; polling goes on");
        }
        sleep(LISTENER_RETRY).await;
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
