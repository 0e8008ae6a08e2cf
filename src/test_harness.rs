//! Runs the server inside a test, on a clock that the test moves. Not a stable interface.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};

use crate::cli::{self, Command, serve};
use crate::domain::values::{Clock, SystemClock, Timestamp};

/// Stands still, at first on a whole second near the real time.
pub struct ManualClock {
    millis: AtomicI64,
    is_broken: AtomicBool,
}

impl Default for ManualClock {
    fn default() -> Self {
        Self { millis: AtomicI64::new(SystemClock.now().whole_second().0), is_broken: AtomicBool::default() }
    }
}

impl ManualClock {
    pub fn millis(&self) -> i64 {
        self.now().0
    }

    /// Whatever reads the time from now on panics.
    pub fn break_down(&self) {
        self.is_broken.store(true, Ordering::SeqCst);
    }

    pub fn advance_millis(&self, millis: i64) {
        self.millis.fetch_add(millis, Ordering::SeqCst);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Timestamp {
        assert!(!self.is_broken.load(Ordering::SeqCst), "the clock is broken");
        Timestamp(self.millis.load(Ordering::SeqCst))
    }
}

pub struct Server(serve::Server);

impl Server {
    /// `arguments` are those of `keyward serve`.
    pub async fn start(arguments: &[String], clock: Arc<ManualClock>) -> anyhow::Result<Self> {
        let line = ["keyward", "serve"].into_iter().chain(arguments.iter().map(String::as_str));
        match cli::parse(&line.map(Into::into).collect::<Vec<_>>())?.command {
            Command::Serve(arguments) => serve::Server::start(&arguments, clock).await.map(Self),
            _ => anyhow::bail!("not a serve command"),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.0.address
    }

    pub async fn stop(self) {
        self.0.stop().await;
    }
}
