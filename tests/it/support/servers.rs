//! A Redis or a PostgreSQL of the test's own, which it may stop.

use std::os::unix::fs::{PermissionsExt, chown};
use std::path::PathBuf;
use std::process::Stdio;

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::{Authority, Run, eventually};

const NOBODY: u32 = 65_534;

/// Below the range that the system hands out, so that it stays free while its server is stopped.
fn free_port() -> u16 {
    std::iter::repeat_with(|| fastrand::u16(15_000..30_000))
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

fn spawn(command: &mut Command) -> Child {
    command.stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap()
}

pub struct RedisServer {
    pub url: String,
    port: u16,
    child: Option<Child>,
}

impl RedisServer {
    pub async fn new() -> Self {
        let port = free_port();
        let mut server = Self { url: format!("redis://:redis-password@127.0.0.1:{port}"), port, child: None };
        server.start().await;
        server
    }

    /// With nothing in it.
    pub async fn start(&mut self) {
        let port = self.port.to_string();
        self.child = Some(spawn(Command::new("redis-server").args([
            "--bind",
            "127.0.0.1",
            "--port",
            &port,
            "--save",
            "",
            "--requirepass",
            "redis-password",
        ])));
        eventually("Redis listens", async || TcpStream::connect(("127.0.0.1", self.port)).await.is_ok())
            .await;
    }

    pub async fn stop(&mut self) {
        self.child.take().unwrap().kill().await.unwrap();
    }
}

/// From PATH, or else from where Debian keeps them.
pub fn postgres_tool(name: &str) -> Command {
    let versions =
        std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().map(|entry| entry.unwrap().path());
    Command::new(versions.max().map_or_else(|| PathBuf::from(name), |version| version.join("bin").join(name)))
}

/// It takes only TLS, as "localhost".
pub struct PostgresServer {
    directory: TempDir,
    port: u16,
    child: Option<Child>,
}

impl PostgresServer {
    pub async fn new(authority: &Authority) -> Self {
        let mut server = Self { directory: TempDir::new().unwrap(), port: free_port(), child: None };
        let path = server.directory.path().to_owned();
        let [chain, key] = authority.issue("localhost");
        let owner = geteuid().is_root().then_some(NOBODY);
        chown(&path, owner, owner).unwrap();
        Run::of(
            server.tool("initdb").args(["--username", "keyward", "--encoding", "UTF8", "--no-sync"]),
            b"",
        )
        .await
        .ok();
        for (name, text) in [
            ("server.crt", &*chain),
            ("server.key", &key),
            ("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust\n"),
        ] {
            std::fs::write(path.join(name), text).unwrap();
            std::fs::set_permissions(path.join(name), PermissionsExt::from_mode(0o600)).unwrap();
            chown(path.join(name), owner, owner).unwrap();
        }
        server.start().await;
        server
    }

    fn tool(&self, name: &str) -> Command {
        let mut command = postgres_tool(name);
        // PostgreSQL refuses to run as root.
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir("/").env("PGDATA", self.directory.path());
        command
    }

    pub fn url(&self, host: &str, options: &str) -> String {
        format!("postgres://keyward@{host}:{}/postgres?{options}", self.port)
    }

    pub async fn start(&mut self) {
        let port = self.port.to_string();
        self.child = Some(spawn(self.tool("postgres").args([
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
        ])));
        let url = self.url("127.0.0.1", "sslmode=require");
        eventually("PostgreSQL answers", async || sea_orm::Database::connect(&url).await.is_ok()).await;
    }

    /// At once, so that it has to recover.
    pub async fn stop(&mut self) {
        let mut child = self.child.take().unwrap();
        kill_process(Pid::from_raw(child.id().unwrap().cast_signed()).unwrap(), Signal::QUIT).unwrap();
        child.wait().await.unwrap();
    }
}
