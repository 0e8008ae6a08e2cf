//! A directory of its own, in which to run the real binary and look at its database.

use std::fs::{self, File};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};

use sea_orm::{ConnectionTrait, Database, DatabaseConnection, DbBackend, Statement};
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use super::{Client, eventually};

pub struct Home {
    directory: TempDir,
    pub variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub async fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // It may exit without reading.
        let _ = child.stdin.take().unwrap().write_all(stdin).await;
        let output = tokio::time::timeout(std::time::Duration::from_mins(8), child.wait_with_output()).await;
        let output = output.expect("the command did not end").unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn fails_with(self, message: &str) -> String {
        assert!(matches!(self.code, Some(1 | 2)) && self.stdout.is_empty(), "{self:?}");
        assert!(self.stderr.contains(message), "expected {message:?} in {:?}", self.stderr);
        self.stderr
    }
}

impl Home {
    pub fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), variables: Vec::new() }
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.to_owned(), value.to_owned()));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_keyward"));
        command
            .args(arguments)
            .current_dir(self.directory.path())
            .env_clear()
            .envs(self.variables.clone())
            .kill_on_drop(true);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments), b"").await
    }

    pub async fn try_apply(&self, catalog: impl AsRef<[u8]>) -> Run {
        self.write("catalog.toml", catalog);
        self.run(&["apply", "catalog.toml"]).await
    }

    pub async fn apply(&self, catalog: &str) -> String {
        self.try_apply(catalog).await.ok()
    }

    /// Starts `keyward serve` on a free port, and waits until it listens.
    pub async fn serve(&self, arguments: &[&str]) -> Process {
        let output = TempDir::new().unwrap();
        let file = |name| File::create(output.path().join(name)).unwrap();
        let mut command = self.command(&[&["serve"], arguments].concat());
        if !self.variables.iter().any(|(name, _)| name == "KEYWARD_LISTEN") {
            command.env("KEYWARD_LISTEN", "127.0.0.1:0");
        }
        let child =
            command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap();
        let mut process = Process { child, output, client: Client::new(String::new()) };
        eventually("the server listens", async || {
            assert!(process.child.try_wait().unwrap().is_none(), "{}", process.log());
            let log = process.log();
            let Some((_, rest)) = log.split_once("listening").filter(|(_, rest)| rest.contains('\n')) else {
                return false;
            };
            let address = rest
                .split_once("address")
                .unwrap()
                .1
                .trim_start_matches(['=', '"', ':'])
                .split([' ', '"'])
                .next()
                .unwrap();
            process.client = Client::new(format!("http://{address}"));
            true
        })
        .await;
        process
    }

    async fn database(&self) -> DatabaseConnection {
        Database::connect(format!("sqlite://{}", self.path("keyward-data/keyward.db").display()))
            .await
            .unwrap()
    }

    /// Holds the write lock until the connection is closed.
    pub async fn lock_database(&self) -> DatabaseConnection {
        let database = self.database().await;
        database.execute_unprepared("BEGIN IMMEDIATE").await.unwrap();
        database
    }

    /// Changes the database behind Keyward's back. No running server hears of it.
    pub async fn execute(&self, sql: &str) {
        let database = self.database().await;
        database.execute_unprepared(sql).await.unwrap();
        database.close().await.unwrap();
    }

    /// The first column of each row, which has to be text.
    pub async fn query(&self, sql: &str) -> Vec<String> {
        let database = self.database().await;
        let rows = database.query_all_raw(Statement::from_string(DbBackend::Sqlite, sql)).await.unwrap();
        database.close().await.unwrap();
        rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
    }

    pub async fn count(&self, table: &str) -> usize {
        self.query(&format!("SELECT '' FROM {table}")).await.len()
    }

    /// Copies the database, and gives the statements that put the copy back. The feed moves on.
    pub async fn snapshot(&self) -> String {
        let copy = self.path("copy.db").display().to_string();
        self.execute(&format!("VACUUM INTO '{copy}'")).await;
        let tables = self
            .query(
                "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT IN ('counter', 'change')",
            )
            .await;
        let refill: String = tables
            .iter()
            .map(|table| {
                format!("DELETE FROM main.{table}; INSERT INTO main.{table} SELECT * FROM copy.{table};")
            })
            .collect();
        format!(
            "PRAGMA foreign_keys = OFF; PRAGMA synchronous = OFF; ATTACH '{copy}' AS copy; BEGIN IMMEDIATE; {refill} COMMIT"
        )
    }

    /// Every value in the database.
    pub async fn dump(&self) -> Vec<String> {
        let mut rows = Vec::new();
        for table in self.query("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name").await {
            let columns = self
                .query(&format!("SELECT 'quote(\"' || name || '\")' FROM pragma_table_info('{table}')"))
                .await;
            rows.extend(
                self.query(&format!("SELECT '{table} ' || {} FROM \"{table}\"", columns.join(" || ' ' || ")))
                    .await,
            );
        }
        rows
    }
}

/// A running `keyward serve`. It is killed when dropped.
pub struct Process {
    child: Child,
    output: TempDir,
    client: Client,
}

impl Deref for Process {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Process {
    pub fn log(&self) -> String {
        fs::read_to_string(self.output.path().join("stderr")).unwrap()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.output.path().join("stdout")).unwrap()
    }

    pub async fn kill_9(&mut self) {
        self.child.kill().await.unwrap();
    }

    pub async fn send_sigterm(&self) {
        let kill = format!("kill -TERM {}", self.child.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    pub async fn exit_status(&mut self) -> ExitStatus {
        self.child.wait().await.unwrap()
    }

    pub async fn stop(&mut self) {
        self.send_sigterm().await;
        assert!(self.exit_status().await.success(), "{}", self.log());
    }
}
