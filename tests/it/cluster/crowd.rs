//! Many clients at once.

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::WORLD;
use crate::support::{Answer, Home, Process, eventually};

fn home_of(clients: usize) -> Home {
    let client = |n| {
        format!(
            r#"[[applications]]
               name = "c{n}"
               owner = "ops"
               subscriptions = [{{ api = "timetable", profile = "Monthly" }}]
               keys = [{{ type = "production", consumer_key = "c{n}", consumer_secret = "c{n}-secret" }}]
            "#
        )
    };
    let home = Home::new();
    home.write("world.toml", WORLD.to_owned() + &String::from_iter((0..clients).map(client)));
    home
}

async fn tokens(node: &Process, clients: usize) -> Vec<String> {
    stream::iter(0..clients)
        .map(async |n| node.token(&format!("c{n}"), "").await)
        .buffered(32)
        .collect()
        .await
}

async fn each_has_left(calls: &str, node: &Process, tokens: &[String]) {
    let answers: Vec<_> =
        stream::iter(tokens).map(|token| Answer::to(node.timetable(token))).buffered(32).collect().await;
    for (n, answer) in answers.iter().enumerate() {
        assert_eq!((answer.status, answer.header("ratelimit-remaining")), (200, calls), "client {n}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_call_counts_once_after_a_crash_and_an_adding_up_that_stopped_halfway() {
    let home = home_of(400);
    let mut node = home.node(&[]).await;
    let tokens = tokens(&node, 400).await;
    home.execute("ALTER TABLE usage RENAME TO away").await;
    each_has_left("9", &node, &tokens).await;
    let lines = "SELECT CAST(coalesce(sum(lines), 0) AS TEXT) FROM count_batch";
    eventually("a batch has each call", async || home.query(lines).await == ["1200"]).await;
    node.kill_9().await;

    // No slice but the first gets past this index.
    let obstacle = "CREATE UNIQUE INDEX obstacle ON usage (key_type) WHERE subscription_id > 300";
    home.execute(&format!("ALTER TABLE away RENAME TO usage; {obstacle}")).await;
    home.serve(&[]).await.stop().await;
    assert_eq!(home.count("usage").await, 250);

    let mut node = home.serve(&[]).await;
    each_has_left("8", &node, &tokens).await;
    home.execute("DROP INDEX obstacle").await;
    node.stop().await;
    for table in ["usage", "quota_count WHERE period = 'month'"] {
        let sums = home
            .query(&format!("SELECT CAST(sum(calls) AS TEXT) FROM {table} GROUP BY subscription_id"))
            .await;
        assert_eq!(sums, ["2"; 400], "{table}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_drops_only_what_it_changed_and_garbage_is_never_cached() {
    let home = home_of(20);
    let node = home.node(&[]).await;
    let tokens = tokens(&node, 20).await;
    let spare = node.token("fresh", "").await;
    each_has_left("9", &node, &tokens).await;
    let read = async |metric: &str, cache: &str| {
        node.metric(&format!("cache_{metric}{{cache=\"{cache}\"}}")).await.unwrap()
    };

    let entries = read("entries", "token").await;
    for token in &tokens {
        assert_eq!(node.verdict(&format!("{token}A")).await, 401);
    }
    assert_eq!(node.verdict(&format!("kwt_{}", "A".repeat(32))).await, 401);
    assert_eq!(read("entries", "token").await, entries);

    assert_eq!(node.revoke("fresh", &spare).await.status, 200);
    for path in ["/apis/timetable", "/applications/5"] {
        node.ops().patch(path, json!({"description": "Changed"})).await.data();
    }
    let misses = async || read("misses_total", "token").await + read("misses_total", "application").await;
    let before = misses().await;
    for token in &tokens {
        assert_eq!(node.verdict(token).await, 200);
    }
    assert_eq!(misses().await - before, 1.0);
}
