//! PostgreSQL, Redis, mail and monitoring, as people really run them.

mod balancer;
mod mail;
mod otlp;
mod postgres_failover;
mod postgres_settings;
mod postgres_tls;
mod prometheus;
mod redis_settings;
mod redis_topologies;

use std::fs::File;
use std::path::PathBuf;

use serde_json::Value;
use tokio::process::{Child, Command};

use crate::support::Home;
use crate::support::servers::{free_port, until_listening};

impl Home {
    /// For a PostgreSQL of the test's own.
    async fn with_master_key() -> Self {
        let mut home = Self::sqlite();
        home.set("KEYWARD_MASTER_KEY", &home.run(&["master-key", "generate"]).await.ok());
        home
    }

    async fn refuses_to_serve(&self, flags: &[&str], cause: &str) {
        let refusal =
            self.run(&[&["serve", "--listen", "127.0.0.1:0"], flags].concat()).await.fails_with(cause);
        assert!(!refusal.contains("hunter2"), "{refusal}");
    }
}

/// A server from `tests/clients`, which prints a line of JSON for each thing that it receives.
struct PythonServer {
    port: u16,
    output: PathBuf,
    _child: Child,
}

impl PythonServer {
    async fn start(home: &Home, script: &str, arguments: &[&str]) -> Self {
        let port = free_port();
        let output = home.path(&format!("{port}.jsonl"));
        let mut python = Command::new("python3");
        python
            .arg("-u")
            .arg(format!("{}/tests/clients/{script}", env!("CARGO_MANIFEST_DIR")))
            .arg(port.to_string());
        python.args(arguments).current_dir(home.path("")).stdout(File::create(&output).unwrap());
        let child = python.kill_on_drop(true).spawn().unwrap();
        until_listening(port).await;
        Self { port, output, _child: child }
    }

    fn received(&self) -> Vec<Value> {
        std::fs::read_to_string(&self.output)
            .unwrap()
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }
}
