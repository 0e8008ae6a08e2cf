//! What only SQLite needs: its file, and copies of it.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, DbErr, Statement};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteLockingMode, SqliteSynchronous};

use super::{Pool, TIMEOUT, pool_options};
use crate::store::instance::files::{beside, if_there, rename_durably};

pub async fn open(path: &Path, size: u32) -> Result<Arc<Pool>, DbErr> {
    let mut options = pool_options("sqlite:", size);
    let path = path.to_owned();
    options.map_sqlx_sqlite_opts(move |sqlite| {
        sqlite
            .filename(&path)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .foreign_keys(true)
            .busy_timeout(TIMEOUT)
            .pragma("secure_delete", "FAST")
            .pragma("journal_size_limit", "67108864")
    });
    let started = Instant::now();
    loop {
        match Pool::open(options.clone()).await {
            // Switching a new file to WAL fails at once, without waiting, if another process does it too.
            Err(error) if is_locked(&error) && started.elapsed() < TIMEOUT => {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            result => return result,
        }
    }
}

pub fn is_locked(error: &DbErr) -> bool {
    error.to_string().contains("database is locked")
}

pub async fn open_to_read(path: &Path) -> Result<DatabaseConnection, DbErr> {
    open_once(path, |sqlite| sqlite.read_only(true)).await
}

/// Locks out other processes until closed. Fails with "database is locked" if another has the file open.
pub async fn open_alone(path: &Path) -> Result<DatabaseConnection, DbErr> {
    let alone = |sqlite: SqliteConnectOptions| {
        sqlite.locking_mode(SqliteLockingMode::Exclusive).busy_timeout(Duration::from_millis(500))
    };
    let connection = open_once(path, alone).await?;
    connection.execute_unprepared("BEGIN EXCLUSIVE; COMMIT").await?;
    Ok(connection)
}

async fn open_once(
    path: &Path,
    change: fn(SqliteConnectOptions) -> SqliteConnectOptions,
) -> Result<DatabaseConnection, DbErr> {
    let mut options = pool_options("sqlite:", 1);
    let path = path.to_owned();
    options
        .idle_timeout(None)
        .max_lifetime(None)
        .map_sqlx_sqlite_opts(move |sqlite| change(sqlite.filename(&path)));
    sea_orm::Database::connect(options).await
}

/// What is wrong with the file, if anything.
pub async fn integrity_error(db: &impl ConnectionTrait) -> Option<String> {
    let found = db.query_one_raw(Statement::from_string(DbBackend::Sqlite, "PRAGMA quick_check(1)")).await;
    let found = found.and_then(|row| row.map(|row| row.try_get_by_index::<String>(0)).transpose());
    found.unwrap_or_else(|error| Some(error.to_string())).filter(|verdict| verdict != "ok")
}

/// Writes a consistent snapshot of the database. `target` appears complete, or not at all.
pub async fn copy(db: &impl ConnectionTrait, target: &Path) -> io::Result<()> {
    let draft = std::path::absolute(beside(target, ".partial"))?;
    let name = draft.to_str().ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
    let write = async {
        if_there(fs::remove_file(&draft))?;
        create_private_file(&draft)?;
        let vacuum = Statement::from_sql_and_values(DbBackend::Sqlite, "VACUUM INTO ?", [name.into()]);
        db.execute_raw(vacuum).await.map_err(io::Error::other)?;
        File::open(&draft)?.sync_all()?;
        rename_durably(&draft, target)
    };
    write.await.inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// SQLite gives its journal files the mode of the database file.
pub fn create_private_file(path: &Path) -> io::Result<()> {
    // Never open an existing file: closing any handle to it would drop this process's SQLite locks.
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}
