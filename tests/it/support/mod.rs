mod app;
mod certificates;
mod client;
mod database;
mod home;
pub mod ids;
mod postgres;
mod redis;
mod relay;
pub mod servers;

use std::time::{Duration, Instant};

pub use app::TestApp;
pub use certificates::Authority;
pub use client::{Answer, Client, claims, header_of};
pub use database::texts;
pub use home::{Home, Process, Run};
pub use postgres::{PgBouncer, PostgresServer, postgres_tool};
pub use redis::{RedisServer, least_acl};
pub use relay::Relay;

pub const CATALOG: &str = include_str!("catalog.toml");

/// `text` with one change, which must apply.
pub fn edit(text: &str, from: &str, to: &str) -> String {
    assert_eq!(text.matches(from).count(), 1, "{from}");
    text.replace(from, to)
}

/// The usual catalog, with more fields for the application "planner".
pub fn planner_with(fields: &str) -> String {
    edit(CATALOG, "name = \"planner\"\n", &format!("name = \"planner\"\n{fields}\n"))
}

/// For what happens in the background.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(30), "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
