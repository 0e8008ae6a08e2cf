//! Which release's tables a database has.

use keyward_migration::{Migrator, MigratorTrait};
use sea_orm::{ConnectionTrait, DbBackend};

use super::{OpenError, Result};
use crate::store::engine::database::Transaction;
use crate::store::engine::rows;

pub enum Format {
    Empty,
    /// `next` is the first migration that has not been applied.
    Older {
        next: String,
    },
    Current,
}

/// Fails if the database is newer than this binary.
pub async fn of(db: &impl ConnectionTrait) -> Result<Format> {
    let ledger = match db.get_database_backend() {
        DbBackend::Postgres => "SELECT '' WHERE to_regclass('seaql_migrations') IS NOT NULL",
        _ => "SELECT '' FROM sqlite_schema WHERE name = 'seaql_migrations'",
    };
    if rows::column::<String>(db, ledger).await?.is_empty() {
        return Ok(Format::Empty);
    }
    let applied: Vec<String> =
        rows::column(db, "SELECT version FROM seaql_migrations ORDER BY version").await?;
    let known = keyward_migration::names();
    if let Some(unknown) = applied.iter().find(|name| !known.contains(name)) {
        return Err(OpenError::Newer(unknown.clone()));
    }
    Ok(match known.into_iter().find(|name| !applied.contains(name)) {
        Some(_) if applied.is_empty() => Format::Empty,
        Some(next) => Format::Older { next },
        None => Format::Current,
    })
}

pub async fn upgrade(transaction: &Transaction) -> Result<()> {
    Ok(Migrator::up(transaction.unguarded(), None).await?)
}
