//! A server inside the test, with its own database and port, on a clock that the test moves.

use std::ops::Deref;
use std::sync::Arc;

use keyward::test_harness::{ManualClock, Server};

use super::{CATALOG, Client, Home, eventually};

pub struct TestApp {
    pub home: Home,
    clock: Arc<ManualClock>,
    server: Option<Server>,
    client: Client,
}

impl Deref for TestApp {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl TestApp {
    /// It stays the same across restarts, while the port does not. Nothing ever connects to it.
    pub const ISSUER: &str = "http://keyward.example";

    pub async fn start() -> Self {
        Self::with(CATALOG, &[]).await
    }

    pub async fn with(catalog: &str, flags: &[&str]) -> Self {
        let mut app = Self::stopped(catalog);
        app.restart(flags).await;
        app
    }

    /// So that the catalog's objects get the first ids.
    pub async fn with_demo_last(catalog: &str, flags: &[&str]) -> Self {
        let mut app = Self::stopped(catalog);
        app.launch(flags).await;
        app.restart(flags).await;
        app
    }

    fn stopped(catalog: &str) -> Self {
        let home = Home::new();
        home.write("catalog.toml", catalog);
        Self { home, clock: Arc::default(), server: None, client: Client::new(String::new()) }
    }

    /// Applies the last catalog again, as a deployment would.
    pub async fn restart(&mut self, flags: &[&str]) {
        self.launch(&[&["--demo"], flags].concat()).await;
    }

    async fn launch(&mut self, flags: &[&str]) {
        if let Some(server) = self.server.take() {
            server.stop().await;
        }
        let path = |name| self.home.path(name).display().to_string();
        let data_dir = path("keyward-data");
        let catalog = path("catalog.toml");
        let mut arguments = vec!["--listen", "127.0.0.1:0", "--data-dir", &data_dir, "--apply", &catalog];
        arguments.extend(self.home.postgres.iter().flat_map(|own| ["--database-url", own.url.as_str()]));
        if !flags.contains(&"--issuer") {
            arguments.extend(["--issuer", Self::ISSUER]);
        }
        let arguments: Vec<_> = arguments.iter().chain(flags).map(ToString::to_string).collect();
        let server = Server::start(&arguments, self.clock.clone()).await.unwrap();
        self.client = Client::new(format!("http://{}", server.address()));
        self.server = Some(server);
    }

    pub fn now_millis(&self) -> i64 {
        self.clock.millis()
    }

    /// Every handler that reads the time panics from now on.
    pub fn break_the_clock(&self) {
        self.clock.break_down();
    }

    pub fn advance(&self, seconds: i64) {
        self.advance_millis(seconds * 1000);
    }

    pub fn advance_millis(&self, millis: i64) {
        self.clock.advance_millis(millis);
    }

    /// Applies from another process, and waits until the server has heard of it.
    pub async fn apply(&self, catalog: &str) -> String {
        let report = self.home.apply(catalog).await;
        self.catch_up().await;
        report
    }

    /// Runs `keyward signing-keys`, and waits until the server has heard of it.
    pub async fn signing_keys(&self, arguments: &[&str]) -> String {
        let output = self.home.run(&[&["signing-keys"], arguments].concat()).await.ok();
        self.catch_up().await;
        output
    }

    /// The feed is read in order, so once a last change shows, every earlier one has been acted on.
    pub async fn catch_up(&self) {
        let marker = async || self.hello("open", "none").await.status;
        for (context, expected) in [("/elsewhere", 404), ("/hello/2.0", 401)] {
            let sql = format!(
                "BEGIN; UPDATE api SET context = '{context}' WHERE slug = 'hello';
                 UPDATE counter SET value = value + 2 WHERE name = 'change';
                 INSERT INTO change SELECT value - 1, 'contexts', 0, 9000000000000 FROM counter WHERE name = 'change';
                 INSERT INTO change SELECT value, 'api', api.id, 9000000000000 FROM counter, api
                 WHERE counter.name = 'change' AND slug = 'hello'; COMMIT"
            );
            self.home.execute(&sql).await;
            eventually("the server reads the feed", async || marker().await == expected).await;
        }
    }
}
