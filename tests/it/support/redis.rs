//! A Redis, a Sentinel or a cluster of the test's own, which it may stop.

use futures_util::future::join_all;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::servers::{free_port, spawn, until_listening};
use super::{Run, eventually};

const PASSWORD: &str = "redis-password";

/// The rules of the manual's `ACL SETUSER`, for the user "keyward" with the password "hunter2".
pub fn least_acl() -> String {
    let manual = include_str!("../../../docs/high-availability.md");
    let rules = manual.lines().find_map(|line| line.strip_prefix("ACL SETUSER keyward "));
    rules.unwrap().replace(">PASSWORD", ">hunter2")
}

pub struct RedisServer {
    /// As the user who may do everything.
    pub url: String,
    pub port: u16,
    directory: TempDir,
    is_sentinel: bool,
    child: Option<Child>,
}

impl RedisServer {
    pub async fn new() -> Self {
        Self::with("").await
    }

    /// `settings` are more lines of its configuration.
    pub async fn with(settings: &str) -> Self {
        let (port, directory) = (free_port(), TempDir::new().unwrap());
        let is_sentinel = settings.starts_with("sentinel");
        let own = if is_sentinel {
            String::new()
        } else {
            format!("save \"\"\nmasterauth {PASSWORD}\nrepl-diskless-sync-delay 0")
        };
        let all = format!("bind 127.0.0.1\nport {port}\nrequirepass {PASSWORD}\n{own}\n{settings}\n");
        std::fs::write(directory.path().join("redis.conf"), all).unwrap();
        let url = format!("redis://:{PASSWORD}@127.0.0.1:{port}");
        let mut server = Self { url, port, directory, is_sentinel, child: None };
        server.start().await;
        server
    }

    /// It watches `primary` under the name "main", and decides alone.
    pub async fn sentinel_of(primary: &Self) -> Self {
        let port = primary.port;
        Self::with(&format!(
            "sentinel monitor main 127.0.0.1 {port} 1\nsentinel auth-pass main {PASSWORD}\n\
             sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000"
        ))
        .await
    }

    /// Three shards, each with `replicas`.
    pub async fn cluster(replicas: usize, settings: &str) -> Vec<Self> {
        let node = async |_| {
            Self::with(&format!(
                "cluster-enabled yes\ncluster-port {}\ncluster-node-timeout 2000\n{settings}",
                free_port()
            ))
            .await
        };
        let nodes = join_all((0..3 * (1 + replicas)).map(node)).await;
        let addresses = String::from_iter(nodes.iter().map(|node| format!("127.0.0.1:{} ", node.port)));
        nodes[0]
            .ask(&format!("--cluster create {addresses}--cluster-replicas {replicas} --cluster-yes"))
            .await;
        for node in &nodes {
            eventually("the cluster is formed", async || {
                node.ask("cluster info").await.contains("cluster_state:ok")
                    && !node.ask("info replication").await.contains("master_link_status:down")
            })
            .await;
        }
        nodes
    }

    /// As the user of `least_acl`.
    pub fn limited_url(&self) -> String {
        format!("redis://keyward:hunter2@127.0.0.1:{}", self.port)
    }

    /// `line` is the arguments of `redis-cli`.
    pub async fn ask(&self, line: &str) -> String {
        let mut cli = Command::new("redis-cli");
        cli.env("REDISCLI_AUTH", PASSWORD).args(["-p", &self.port.to_string()]).args(line.split_whitespace());
        Run::of(&mut cli, b"").await.ok().trim().to_owned()
    }

    /// Needs a policy that evicts.
    pub async fn evict_everything(&self) {
        let mut cli = Command::new("redis-cli");
        cli.env("REDISCLI_AUTH", PASSWORD).args(["-p", &self.port.to_string()]);
        // In one go, so that no write of Keyward's is refused for lack of memory meanwhile.
        Run::of(cli.arg("--pipe"), b"CONFIG SET maxmemory 1\r\nPING\r\nCONFIG SET maxmemory 0\r\n")
            .await
            .ok();
    }

    /// With nothing in it.
    pub async fn start(&mut self) {
        let mut server = Command::new("redis-server");
        server
            .current_dir(&self.directory)
            .arg("./redis.conf")
            .args(self.is_sentinel.then_some("--sentinel"));
        self.child = Some(spawn(&mut server));
        until_listening(self.port).await;
    }

    pub async fn stop(&mut self) {
        self.child.take().unwrap().kill().await.unwrap();
    }
}
