//! A process that is killed, or told to stop, under mixed load.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use crate::support::{Client, Home, eventually};

/// What the server has acknowledged.
#[derive(Default)]
struct Ledger {
    live: Vec<String>,
    revoked: Vec<String>,
    applications: Vec<String>,
    calls: usize,
}

impl Ledger {
    fn writes(&self) -> usize {
        self.live.len() + 2 * self.revoked.len() + self.applications.len()
    }

    async fn check(&self, server: &Client, home: &Home) {
        for (tokens, expected) in [(&self.live, true), (&self.revoked, false)] {
            for token in tokens {
                assert_eq!(server.is_active("fresh", token).await, expected);
            }
        }
        let stored = HashSet::<_>::from_iter(home.query("SELECT name FROM application").await);
        assert!(self.applications.iter().all(|name| stored.contains(name)));
    }
}

/// None once the server is gone.
async fn acknowledged(request: RequestBuilder) -> Option<Value> {
    let answer = request.send().await.ok()?;
    let status = answer.status();
    let text = answer.text().await.ok()?;
    assert!(status.is_success(), "{status} {text}");
    Some(serde_json::from_str(&text).unwrap_or_default())
}

async fn work(
    server: Client,
    ledger: Arc<Mutex<Ledger>>,
    token: String,
    mut random: fastrand::Rng,
) -> Option<()> {
    loop {
        match random.u8(..8) {
            0 => {
                let name = format!("app {}", random.u64(..));
                acknowledged(
                    server.ops().request(Method::POST, "/applications").json(&json!({"name": name})),
                )
                .await?;
                ledger.lock().applications.push(name);
            }
            1 | 2 => {
                // Until the answer it is neither.
                let Some(token) = ledger.lock().live.pop() else { continue };
                acknowledged(server.form_as("fresh", "/revoke", &format!("token={token}"))).await?;
                ledger.lock().revoked.push(token);
            }
            3 => {
                acknowledged(server.timetable(&token)).await?;
                ledger.lock().calls += 1;
            }
            _ => {
                let issued =
                    acknowledged(server.form_as("fresh", "/token", "grant_type=client_credentials")).await?;
                ledger.lock().live.push(issued["access_token"].as_str().unwrap().to_owned());
            }
        }
    }
}

/// Ends the server at a random moment.
async fn under_load(server: Client, random: &mut fastrand::Rng, end: impl AsyncFnOnce()) -> Ledger {
    let ledger = Arc::new(Mutex::default());
    let token = server.token("planner", "").await;
    let mut workers = JoinSet::new();
    for _ in 0..12 {
        workers.spawn(work(server.clone(), ledger.clone(), token.clone(), random.fork()));
    }
    eventually("the load is under way", async || ledger.lock().writes() > 30).await;
    tokio::time::sleep(Duration::from_micros(random.u64(..200_000))).await;
    end().await;
    workers.join_all().await;
    std::mem::take(&mut ledger.lock())
}

/// KEYWARD_TEST_KILLS sets the number of rounds.
#[tokio::test(flavor = "multi_thread")]
async fn whatever_was_acknowledged_is_there_after_kill_9() {
    let kills = std::env::var("KEYWARD_TEST_KILLS").map_or(4, |kills| kills.parse().unwrap());
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(6749);
    let mut ledgers = Vec::new();
    let mut server = home.node(&[]).await;
    for _ in 0..kills {
        ledgers.push(under_load(Client::clone(&server), &mut random, async || server.kill_9().await).await);
        server = home.node(&[]).await;
    }
    for ledger in &ledgers {
        ledger.check(&server, &home).await;
    }
    home.run(&["doctor"]).await.ok();
    let total = |count: fn(&Ledger) -> usize| ledgers.iter().map(count).sum::<usize>();
    let [live, revoked, changes] =
        [total(|one| one.live.len()), total(|one| one.revoked.len()), total(|one| one.applications.len())];
    assert!(live > 0);
    assert!(revoked > 0);
    assert!(changes > 0);
    println!("{kills} kills lost none of {live} live tokens, {revoked} revocations and {changes} changes");
}

#[tokio::test(flavor = "multi_thread")]
async fn after_sigterm_all_that_was_done_has_been_answered_and_every_call_is_counted() {
    let home = Home::new();
    let mut server = home.node(&[]).await;
    let ledger =
        under_load(Client::clone(&server), &mut fastrand::Rng::with_seed(6749), async || server.stop().await)
            .await;
    assert_eq!(home.count("application WHERE name LIKE 'app %'").await, ledger.applications.len());
    assert_eq!(home.count("change WHERE kind = 'token'").await, ledger.revoked.len());
    for table in ["usage", "quota_count WHERE period = 'month'"] {
        assert_eq!(
            home.query(&format!("SELECT CAST(sum(calls) AS TEXT) FROM {table}")).await,
            [ledger.calls.to_string()]
        );
    }
    ledger.check(&*home.node(&[]).await, &home).await;
}
