//! Moving an instance from SQLite to PostgreSQL, row for row and in one transaction.

use sea_orm::sea_query::{Expr, Query};
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, DbErr, QueryResult, Statement, Value};

use super::format::{self, Format};
use super::{OpenError, OpenMode, Result, Storage};
use crate::domain::values::Timestamp;
use crate::store::engine::database::{DatabaseUrl, LockWait, Transaction, sqlite};
use crate::store::engine::rows;

#[derive(Clone, Copy)]
pub struct Progress {
    pub rows_done: u64,
    pub rows: u64,
}

struct Table {
    name: String,
    /// Each column's name, and its type in PostgreSQL.
    columns: Vec<(String, String)>,
}

impl Storage {
    /// Returns the number of rows copied. The SQLite file is kept.
    pub async fn move_to(
        &self,
        url: &DatabaseUrl,
        now: Timestamp,
        mut report: impl FnMut(Progress),
    ) -> Result<u64> {
        let path =
            self.sqlite_path("the instance is on PostgreSQL already; this command moves one from SQLite")?;
        if matches!(url, DatabaseUrl::Sqlite(_)) {
            return Err(OpenError::Refused("--to must be a postgres:// URL".to_owned()));
        }
        // Lock the file: a server that kept running could accept revocations that the copy would miss.
        let open_alone = async || {
            sqlite::open_alone(&path).await.map_err(|error| match sqlite::is_locked(&error) {
                true => OpenError::InUse(path.clone()),
                false => error.into(),
            })
        };
        if path.exists() {
            open_alone().await?.close().await?;
        }
        self.clone().prepare(OpenMode::Existing, now).await?.0.close().await;
        let source = open_alone().await?;

        let database = self.connect_to(url).await?;
        let target = database.begin_exclusive(LockWait::ForBulkWork).await?;
        if !matches!(format::of(&target).await?, Format::Empty) {
            return Err(OpenError::Refused(
                "the PostgreSQL database holds an instance already; move into an empty one".to_owned(),
            ));
        }
        format::upgrade(&target).await?;
        let tables = tables(&source, &target).await?;
        let mut progress = Progress { rows_done: 0, rows: 0 };
        for table in &tables {
            let counts: Vec<i64> =
                rows::column(&source, &format!("SELECT COUNT(*) FROM \"{}\"", table.name)).await?;
            progress.rows += rows::convert::<u64>(counts.iter().sum())?;
        }
        for table in &tables {
            let mut after = i64::MIN;
            while let Some((count, last)) = table.copy_some(&source, &target, after).await? {
                progress.rows_done += count;
                after = last;
                report(progress);
            }
        }
        carry_over_sequences(&source, &target).await?;
        target.commit().await?;
        // Without fresh statistics, the query planner assumes that every table is empty.
        database.writer().unguarded().execute_unprepared("SET statement_timeout = 0; ANALYZE").await?;
        database.close().await;
        source.close().await?;
        Ok(progress.rows_done)
    }
}

/// The tables in creation order, which puts each after the tables that it refers to.
async fn tables(source: &DatabaseConnection, target: &Transaction) -> Result<Vec<Table>> {
    const COLUMNS: &str = "SELECT relname::text, attname::text, atttypid::regtype::text
        FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
        WHERE relnamespace = to_regnamespace(quote_ident(current_schema())) AND relkind = 'r' AND attnum > 0 AND NOT attisdropped
        ORDER BY pg_class.oid, attnum";
    let ours: Vec<String> = rows::column(
        source,
        "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'seaql_migrations'",
    )
    .await?;
    let mut tables = Vec::<Table>::new();
    for row in target.query_all_raw(Statement::from_string(DbBackend::Postgres, COLUMNS)).await? {
        let (name, column, kind): (String, String, String) = row.try_get_many_by_index()?;
        match tables.last_mut() {
            Some(table) if table.name == name => table.columns.push((column, kind)),
            _ if ours.contains(&name) => tables.push(Table { name, columns: vec![(column, kind)] }),
            _ => {}
        }
    }
    Ok(tables)
}

impl Table {
    /// Copies one chunk. Returns its number of rows and its last rowid, or None at the end.
    async fn copy_some(
        &self,
        source: &DatabaseConnection,
        target: &Transaction,
        after: i64,
    ) -> Result<Option<(u64, i64)>> {
        // Logos and OpenAPI files can be megabytes each.
        let limit = if self.name.starts_with("api_") && self.name != "api_key" { 10 } else { rows::CHUNK };
        let names = Vec::from_iter(self.columns.iter().map(|(name, _)| format!("\"{name}\""))).join(", ");
        let select = format!(
            "SELECT {names}, rowid FROM \"{}\" WHERE rowid > ? ORDER BY rowid LIMIT {limit}",
            self.name
        );
        let found = source
            .query_all_raw(Statement::from_sql_and_values(DbBackend::Sqlite, select, [after.into()]))
            .await?;
        let Some(last) = found.last() else { return Ok(None) };
        let mut insert = Query::insert();
        insert.into_table(self.name.clone()).columns(self.columns.iter().map(|(name, _)| name.clone()));
        for row in &found {
            let values = self
                .columns
                .iter()
                .enumerate()
                .map(|(index, (_, kind))| value(row, index, kind).map(Expr::val));
            insert.values(values.collect::<std::result::Result<Vec<_>, _>>()?).map_err(rows::damaged)?;
        }
        Ok(Some((target.execute(&insert).await?.rows_affected(), last.try_get_by_index(self.columns.len())?)))
    }
}

fn value(row: &QueryResult, index: usize, kind: &str) -> std::result::Result<Value, DbErr> {
    Ok(match kind {
        "bigint" | "integer" => row.try_get_by_index::<Option<i64>>(index)?.into(),
        "boolean" => row.try_get_by_index::<Option<bool>>(index)?.into(),
        "bytea" => row.try_get_by_index::<Option<Vec<u8>>>(index)?.into(),
        _ => row.try_get_by_index::<Option<String>>(index)?.into(),
    })
}

/// Copies the sequences, not the highest ids. Tokens may name a deleted row, so its id must not be reused.
async fn carry_over_sequences(source: &DatabaseConnection, target: &Transaction) -> Result<()> {
    let sequences =
        Statement::from_string(DbBackend::Sqlite, "SELECT name, seq FROM sqlite_sequence WHERE seq > 0");
    for row in source.query_all_raw(sequences).await? {
        let (table, last): (String, i64) = row.try_get_many_by_index()?;
        let set = "SELECT setval(pg_get_serial_sequence(quote_ident($1), 'id'), $2)";
        target
            .execute_raw(Statement::from_sql_and_values(
                DbBackend::Postgres,
                set,
                [table.into(), last.into()],
            ))
            .await?;
    }
    Ok(())
}
