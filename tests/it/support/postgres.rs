//! A PostgreSQL, a standby or a PgBouncer of the test's own, which it may stop.

use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::servers::{free_port, spawn, until_listening};
use super::{Authority, Run, eventually};

const NOBODY: u32 = 65_534;

/// From PATH, or else from where Debian keeps them.
pub fn postgres_tool(name: &str) -> Command {
    let versions =
        std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().map(|entry| entry.unwrap().path());
    Command::new(versions.max().map_or_else(|| PathBuf::from(name), |version| version.join("bin").join(name)))
}

/// PostgreSQL and PgBouncer refuse to run as root.
fn unprivileged(mut command: Command) -> Command {
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.current_dir("/");
    command
}

fn hand_over(path: &Path, mode: u32) {
    let owner = geteuid().is_root().then_some(NOBODY);
    std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    chown(path, owner, owner).unwrap();
}

pub struct PostgresServer {
    directory: TempDir,
    pub port: u16,
    child: Option<Child>,
}

impl PostgresServer {
    /// It takes only TLS, as "localhost".
    pub async fn new(authority: &Authority) -> Self {
        let mut server = Self::empty();
        Run::of(
            server.tool("initdb").args(["--username", "keyward", "--encoding", "UTF8", "--no-sync"]),
            b"",
        )
        .await
        .ok();
        let [chain, key] = authority.issue("localhost");
        server.write("server.crt", &chain);
        server.write("server.key", &key);
        server.write("pg_hba.conf", "hostssl all,replication all 127.0.0.1/32 trust\n");
        server.start().await;
        server
    }

    pub async fn standby(&self) -> Self {
        let mut standby = Self::empty();
        let mut copy = standby.tool("pg_basebackup");
        copy.args([
            "--write-recovery-conf",
            "--no-sync",
            "--checkpoint=fast",
            "--dbname",
            &self.url("127.0.0.1", ""),
        ]);
        Run::of(copy.arg("--pgdata").arg(standby.directory.path()), b"").await.ok();
        standby.start().await;
        standby
    }

    fn empty() -> Self {
        let directory = TempDir::new().unwrap();
        hand_over(directory.path(), 0o700);
        Self { directory, port: free_port(), child: None }
    }

    /// A file in its data directory.
    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.directory.path().join(name), text).unwrap();
        hand_over(&self.directory.path().join(name), 0o600);
    }

    fn tool(&self, name: &str) -> Command {
        let mut command = unprivileged(postgres_tool(name));
        command.env("PGDATA", self.directory.path()).env("HOME", self.directory.path());
        command
    }

    pub fn url(&self, host: &str, options: &str) -> String {
        format!("postgres://keyward@{host}:{}/postgres?{options}", self.port)
    }

    async fn psql(&self, sql: &str) -> Run {
        Run::of(self.tool("psql").args(["-qAt", &self.url("127.0.0.1", ""), "-c", sql]), b"").await
    }

    pub async fn ask(&self, sql: &str) -> String {
        self.psql(sql).await.ok().trim().to_owned()
    }

    pub async fn start(&mut self) {
        let port = self.port.to_string();
        let options = [
            "-h",
            "127.0.0.1",
            "-p",
            &port,
            "-k",
            "",
            "-c",
            "ssl=on",
            "-c",
            "fsync=off",
            "-c",
            "shared_buffers=16MB",
        ];
        self.child = Some(spawn(self.tool("postgres").args(options)));
        eventually("PostgreSQL answers", async || self.psql("").await.code == Some(0)).await;
    }

    /// At once, so that it has to recover.
    pub async fn stop(&mut self) {
        let mut child = self.child.take().unwrap();
        kill_process(Pid::from_raw(child.id().unwrap().cast_signed()).unwrap(), Signal::QUIT).unwrap();
        child.wait().await.unwrap();
    }
}

/// With its stock settings, but for those that are given.
pub struct PgBouncer {
    /// The database's URL, by way of it.
    pub url: String,
    directory: TempDir,
    child: Child,
}

impl PgBouncer {
    pub async fn before(database: &url::Url, settings: &str) -> Self {
        let (directory, port) = (TempDir::new().unwrap(), free_port());
        let (host, user) = (database.host_str().unwrap(), database.username());
        let password = database.password().map(|password| format!("password={password}")).unwrap_or_default();
        let file = directory.path().join("pgbouncer.ini");
        let text = format!(
            "[databases]\n* = host={host} port={} user={user} {password}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\n{settings}\n",
            database.port().unwrap_or(5432)
        );
        std::fs::write(&file, text).unwrap();
        hand_over(directory.path(), 0o700);
        let child = spawn(unprivileged(Command::new("pgbouncer")).arg(file));
        until_listening(port).await;
        Self { url: format!("postgres://{user}@127.0.0.1:{port}{}", database.path()), directory, child }
    }

    pub fn reload_with(&self, setting: &str) {
        let file = self.directory.path().join("pgbouncer.ini");
        std::fs::write(&file, std::fs::read_to_string(&file).unwrap() + setting + "\n").unwrap();
        kill_process(Pid::from_raw(self.child.id().unwrap().cast_signed()).unwrap(), Signal::HUP).unwrap();
    }
}
