//! Several real processes on one database.

mod crowd;
pub mod limits;
mod nodes;

use futures_util::future::join_all;
use reqwest::{Method, RequestBuilder};

use crate::manage::world::User;
use crate::support::{Answer, Client, Home, Process, TestApp, eventually};

pub const WORLD: &str = include_str!("world.toml");

impl Home {
    /// It applies `world.toml`, and serves metrics.
    pub async fn node(&self, flags: &[&str]) -> Process {
        if !self.path("world.toml").exists() {
            self.write("world.toml", WORLD);
        }
        let own = ["--apply", "world.toml", "--issuer", TestApp::ISSUER, "--metrics-listen", "127.0.0.1:0"];
        let algorithm: &[_] =
            if flags.contains(&"--signing-algorithm") { &[] } else { &["--signing-algorithm", "ES256"] };
        self.serve(&[&own, algorithm, flags].concat()).await
    }

    /// They start together.
    pub async fn nodes<const N: usize>(&self, flags: &[&str]) -> [Process; N] {
        join_all((0..N).map(|_| self.node(flags))).await.try_into().ok().unwrap()
    }
}

impl Client {
    pub fn ops(&self) -> User {
        self.with("Token the-management-key")
    }

    pub fn timetable(&self, token: &str) -> RequestBuilder {
        self.request(Method::GET, "/check/envoy/gk/timetable/stops").bearer_auth(token)
    }

    pub async fn verdict(&self, token: &str) -> u16 {
        Answer::to(self.timetable(token)).await.status
    }

    pub async fn comes_to(&self, verdict: u16, token: &str) {
        eventually(&format!("the token gets a {verdict}"), async || self.verdict(token).await == verdict)
            .await;
    }
}
