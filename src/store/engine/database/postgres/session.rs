//! What Keyward requires of each connection, whatever the server's, the database's or the role's defaults are.

use sqlx::postgres::PgConnection;
use sqlx::{Executor, Row};

use super::unreachable::Unreachable;

/// A standby's transactions are all read-only too.
pub const IS_READ_ONLY: &str = "current_setting('transaction_read_only') = 'on'";

/// PostgreSQL has no timeout for this wait, and does not notice meanwhile that the client has left.
pub const AWAITS_STANDBY: &str = "current_setting('synchronous_standby_names') <> '' AND EXISTS \
    (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND datname = current_database() \
     AND state_change < clock_timestamp() - interval '3 seconds')";

/// The tries after which a pooler that always gave the same answers counts as being in session mode.
const POOLER_TRIES: usize = 4;

const COMMON: [(&str, &str); 7] = [
    // A statement after a lock must see what the lock's last holder has committed.
    ("default_transaction_isolation", "read committed"),
    ("statement_timeout", "1min"),
    ("idle_session_timeout", "0"),
    ("transaction_timeout", "0"),
    // How the statements that have no parameters quote text.
    ("standard_conforming_strings", "on"),
    ("backslash_quote", "safe_encoding"),
    ("transform_null_equals", "off"),
];

#[derive(Clone, Copy)]
pub enum Role {
    Reader,
    Writer,
}

impl Role {
    /// A writer's are short, so that a frozen node loses its locks and an abandoned statement stops waiting.
    fn timeouts(self) -> [(&'static str, &'static str); 2] {
        let [lock, idle] = match self {
            Self::Reader => ["0", "0"],
            Self::Writer => ["3s", "5s"],
        };
        [("lock_timeout", lock), ("idle_in_transaction_session_timeout", idle)]
    }
}

/// Tells one run of one server from any other, whose data may be older.
#[derive(Clone, PartialEq, Eq)]
pub struct ServerIdentity(String);

/// Fails unless the server takes writes.
pub async fn identify(connection: &mut PgConnection) -> Result<ServerIdentity, Unreachable> {
    let sql = format!(
        "SELECT pg_is_in_recovery(), {IS_READ_ONLY}, extract(epoch FROM pg_postmaster_start_time())::text"
    );
    let row = connection.fetch_one(sqlx::raw_sql(sqlx::AssertSqlSafe(sql))).await?;
    match (row.try_get(0)?, row.try_get(1)?) {
        (true, _) => Err(Unreachable::Standby),
        (_, true) => Err(Unreachable::ReadOnly),
        (false, false) => Ok(ServerIdentity(row.try_get(2)?)),
    }
}

pub async fn configure(connection: &mut PgConnection, role: Role) -> sqlx::Result<()> {
    let rows = Vec::from_iter(
        COMMON.into_iter().chain(role.timeouts()).map(|(name, value)| format!("('{name}', '{value}')")),
    );
    // An older server lacks some of them. Every `synchronous_commit` but `off` writes to disk before it answers.
    let sql = format!(
        "SELECT set_config(name, value, false) FROM (VALUES {}) AS wanted (name, value) \
         WHERE current_setting(name, true) IS NOT NULL; \
         SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'",
        rows.join(", ")
    );
    connection.execute(sqlx::raw_sql(sqlx::AssertSqlSafe(sql))).await.map(drop)
}

/// Fails if a pooler lends one connection's server process to the other, or gives one several.
///
/// It uses no prepared statement and sets nothing, since both would stay behind for the pooler's other clients.
pub async fn check_session_mode(one: &mut PgConnection, other: &mut PgConnection) -> Result<(), Unreachable> {
    let own = process_id(one).await?;
    for _ in 0..POOLER_TRIES {
        other.execute("BEGIN").await?;
        let is_shared = process_id(other).await? == own || process_id(one).await? != own;
        other.execute("ROLLBACK").await?;
        if is_shared {
            return Err(Unreachable::TransactionMode);
        }
    }
    Ok(())
}

async fn process_id(connection: &mut PgConnection) -> sqlx::Result<i32> {
    connection.fetch_one("SELECT pg_backend_pid()").await?.try_get(0)
}
