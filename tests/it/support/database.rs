//! Looking at a home's database, and changing it behind Keyward's back.

use sea_orm::{ConnectionTrait, Database, DatabaseConnection, Statement};

use super::Home;

/// Whether `Home::new` uses PostgreSQL.
pub fn suite_is_on_postgres() -> bool {
    match std::env::var("KEYWARD_TEST_DATABASE").as_deref() {
        Ok("postgres") => true,
        Ok("sqlite") | Err(_) => false,
        Ok(other) => panic!("KEYWARD_TEST_DATABASE must be sqlite or postgres, not {other}"),
    }
}

/// An empty database on the server that KEYWARD_TEST_POSTGRES names, until it is dropped.
pub struct ScratchDatabase {
    pub url: url::Url,
}

impl ScratchDatabase {
    pub fn new() -> Self {
        let mut url = Self::server();
        let name = format!("keyward_test_{}", fastrand::u64(..));
        Self::administer(format!("CREATE DATABASE {name}")).unwrap();
        url.set_path(&name);
        Self { url }
    }

    fn server() -> url::Url {
        std::env::var("KEYWARD_TEST_POSTGRES").expect("KEYWARD_TEST_POSTGRES").parse().unwrap()
    }

    /// On a thread of its own, since neither caller can wait for a future.
    fn administer(sql: String) -> Result<(), sea_orm::DbErr> {
        let run = async move {
            Database::connect(Self::server().as_str()).await?.execute_unprepared(&sql).await.map(drop)
        };
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        std::thread::spawn(move || runtime().block_on(run)).join().unwrap()
    }
}

impl Drop for ScratchDatabase {
    fn drop(&mut self) {
        let _ = Self::administer(format!("DROP DATABASE {} WITH (FORCE)", &self.url.path()[1..]));
    }
}

/// The first column of each row, which has to be text.
pub async fn texts(database: &impl ConnectionTrait, sql: &str) -> Vec<String> {
    let rows =
        database.query_all_raw(Statement::from_string(database.get_database_backend(), sql)).await.unwrap();
    rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
}

impl Home {
    pub fn either<T>(&self, sqlite: T, postgres: T) -> T {
        if self.postgres.is_some() { postgres } else { sqlite }
    }

    pub async fn database(&self) -> DatabaseConnection {
        let file = || format!("sqlite://{}", self.path("keyward-data/keyward.db").display());
        let mut options =
            sea_orm::ConnectOptions::new(self.postgres.as_ref().map_or_else(file, |own| own.url.to_string()));
        options.max_connections(1);
        Database::connect(options).await.unwrap()
    }

    /// Whether no command has set anything up.
    pub async fn is_untouched(&self) -> bool {
        if self.postgres.is_some() {
            self.tables().await.is_empty()
        } else {
            !self.path("keyward-data").exists()
        }
    }

    /// Keeps out every write of a token or a change, until the connection is closed.
    pub async fn lock_database(&self) -> DatabaseConnection {
        let database = self.database().await;
        let lock = self.either("BEGIN IMMEDIATE", "BEGIN; LOCK access_token, counter IN EXCLUSIVE MODE");
        database.execute_unprepared(lock).await.unwrap();
        database
    }

    /// As another server would, after their holder had paused for too long.
    pub async fn take_over_leases(&self) {
        let now =
            self.either("CAST(unixepoch('subsec') * 1000 AS INTEGER)", "extract(epoch FROM now()) * 1000");
        self.execute(&format!("UPDATE lease SET holder = 0, renewed_at = {now}")).await;
    }

    /// No running server hears of it.
    pub async fn execute(&self, sql: &str) {
        let database = self.database().await;
        database.execute_unprepared(sql).await.unwrap();
        database.close().await.unwrap();
    }

    pub async fn query(&self, sql: &str) -> Vec<String> {
        let database = self.database().await;
        let found = texts(&database, sql).await;
        database.close().await.unwrap();
        found
    }

    pub async fn count(&self, table: &str) -> usize {
        self.query(&format!("SELECT '' FROM {table}")).await.len()
    }

    pub async fn tables(&self) -> Vec<String> {
        self.query(self.either(
            "SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name",
            "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public' ORDER BY tablename",
        ))
        .await
    }

    /// Copies the database, and gives the statements that put the copy back. The feeds move on.
    pub async fn snapshot(&self) -> String {
        let mut tables = self.tables().await;
        tables.retain(|table| {
            !["counter", "change", "count_batch", "count_mark", "lease"].contains(&table.as_str())
        });
        let for_each =
            |statement: fn(&str) -> String| String::from_iter(tables.iter().map(|table| statement(table)));
        let refill =
            for_each(|table| format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM copy.{table};"));
        if self.postgres.is_some() {
            self.execute(&format!(
                "CREATE SCHEMA copy; {}",
                for_each(|table| format!("CREATE TABLE copy.{table} AS TABLE {table};"))
            ))
            .await;
            return format!("BEGIN; SET LOCAL session_replication_role = replica; {refill} COMMIT");
        }
        let copy = self.path("copy.db").display().to_string();
        self.execute(&format!("VACUUM INTO '{copy}'")).await;
        format!(
            "PRAGMA foreign_keys = OFF; PRAGMA synchronous = OFF; ATTACH '{copy}' AS copy; BEGIN IMMEDIATE; {refill} COMMIT"
        )
    }

    /// Every value in the database, but for those that a server writes and deletes while it is idle.
    pub async fn dump(&self) -> Vec<String> {
        let database = self.database().await;
        let mut rows = Vec::new();
        for table in self
            .tables()
            .await
            .into_iter()
            .filter(|table| !["count_batch", "count_mark", "lease"].contains(&table.as_str()))
        {
            let values = if self.postgres.is_some() {
                "whole::text".to_owned()
            } else {
                texts(
                    &database,
                    &format!("SELECT 'quote(\"' || name || '\")' FROM pragma_table_info('{table}')"),
                )
                .await
                .join(" || ' ' || ")
            };
            rows.extend(
                texts(
                    &database,
                    &format!("SELECT '{table} ' || {values} FROM \"{table}\" AS whole ORDER BY 1"),
                )
                .await,
            );
        }
        database.close().await.unwrap();
        rows
    }
}
