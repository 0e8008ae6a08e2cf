//! Quotas and throttles across nodes.

use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use crate::support::ids::cluster::TIMETABLE_MONTHLY_PROFILE;
use crate::support::{Answer, Home, Process, RedisServer, Relay, eventually};

/// How many of these calls pass, made at once and spread over the nodes.
pub async fn passes(nodes: &[Process], token: &str, calls: usize) -> usize {
    let verdicts = join_all(nodes.iter().cycle().take(calls).map(|node| node.verdict(token))).await;
    assert!(verdicts.iter().all(|verdict| [200, 429].contains(verdict)), "{verdicts:?}");
    verdicts.iter().filter(|verdict| **verdict == 200).count()
}

/// Waits until the database has this many calls of the application "ten".
pub async fn saved(home: &Home, calls: u32) {
    let sum = "SELECT CAST(coalesce(sum(calls), 0) AS TEXT) FROM quota_count WHERE period = 'month' AND subscription_id = 3";
    eventually("the calls are saved", async || home.query(sum).await == [calls.to_string()]).await;
}

/// Counts are heard in order, so once `node` knows of a later call of `from`'s, it knows of all.
pub async fn hears(node: &Process, from: &Process) {
    let token = from.token("planner", "").await;
    let remaining = async |node: &Process| {
        Answer::to(node.timetable(&token)).await.header("ratelimit-remaining").parse::<u64>().unwrap()
    };
    let mut last = remaining(node).await;
    // A mark that none of the node's own calls can be taken for.
    join_all((0..50).map(|_| from.verdict(&token))).await;
    let mut heard = 0;
    eventually("the node hears of the other's calls", async || {
        let now = remaining(node).await;
        heard = heard + last - now - 1;
        last = now;
        heard >= 25
    })
    .await;
}

pub async fn redis_is(up: bool, nodes: &[Process]) {
    for node in nodes {
        eventually("the node notices", async || node.metric("redis_up").await == Some(f64::from(up))).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn without_redis_nodes_share_their_counts_through_the_database() {
    let home = Home::new();
    let nodes = home.nodes::<2>(&[]).await;
    let token = nodes[0].token("ten", "").await;
    assert_eq!(passes(&nodes[1..], &token, 2).await, 2);
    saved(&home, 2).await;
    assert_eq!(passes(&nodes[..1], &token, 5).await, 5);
    saved(&home, 7).await;
    hears(&nodes[1], &nodes[0]).await;
    assert_eq!(passes(&nodes[1..], &token, 10).await, 3);

    // One that has missed a batch reads the counts afresh.
    saved(&home, 10).await;
    hears(&nodes[0], &nodes[1]).await;
    assert_eq!(passes(&nodes, &token, 10).await, 0);
    home.execute("DELETE FROM quota_count; UPDATE counter SET value = value + 1 WHERE name = 'count_batch'")
        .await;
    nodes[0].comes_to(200, &token).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn with_redis_a_quota_is_exact_and_outlives_its_outages() {
    let home = Home::new();
    let mut redis = RedisServer::new().await;
    let relay = Relay::to(&redis.url).await;
    let nodes = home.nodes::<3>(&["--redis-url", &relay.url]).await;
    let token = nodes[0].token("ten", "").await;
    let ops = nodes[0].ops();
    assert_eq!(passes(&nodes, &token, 90).await, 10);
    let refused = Answer::to(nodes[1].timetable(&token)).await;
    assert_eq!(refused.rate_limit()[..2], ["10", "0"]);
    assert!(
        (30 * 86_400 - 300..=30 * 86_400).contains(&refused.header("retry-after").parse::<u32>().unwrap())
    );
    saved(&home, 10).await;

    // Frozen: a node goes on by itself, from what all have counted, and tells Redis afterwards.
    relay.freeze();
    redis_is(false, &nodes).await;
    ops.patch(formatcp!("/apis/timetable/profiles/{TIMETABLE_MONTHLY_PROFILE}"), json!({"month": 15}))
        .await
        .data();
    for other in &nodes[1..] {
        hears(&nodes[0], other).await;
    }
    assert_eq!(passes(&nodes[..1], &token, 20).await, 5);
    saved(&home, 15).await;
    for node in &nodes[1..] {
        hears(node, &nodes[0]).await;
    }
    relay.mend();
    redis_is(true, &nodes).await;
    assert_eq!(passes(&nodes[1..], &token, 20).await, 0);

    redis.stop().await;
    redis_is(false, &nodes).await;
    redis.start().await;
    redis_is(true, &nodes).await;
    assert_eq!(passes(&nodes, &token, 30).await, 0);
    let log = nodes[0].log();
    assert!(log.contains("Redis is down; this server limits by itself"), "{log}");
    assert!(log.contains("Redis is back"), "{log}");
    assert!(!log.contains("redis-password"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn with_redis_guesses_are_counted_across_nodes() {
    let home = Home::new();
    let redis = RedisServer::new().await;
    let flags = [
        "--redis-url",
        &redis.url,
        "--max-wrong-passwords",
        "4",
        "--max-wrong-secrets",
        "7",
        "--trusted-proxies",
        "127.0.0.1",
    ];
    let nodes = home.nodes::<3>(&flags).await;
    let sign_in = async |node: &Process, address: &str, password: &str| {
        let request = node.request(reqwest::Method::POST, "/account/auth").header("x-forwarded-for", address);
        Answer::to(request.json(&json!({"username": "ops", "password": password}))).await.status
    };
    let tally = |statuses: Vec<u16>| {
        [401, 429].map(|status| statuses.iter().filter(|found| **found == status).count())
    };
    assert_eq!(sign_in(&nodes[0], "192.0.2.1", "ops-password").await, 200);
    let guesses = nodes.iter().cycle().take(18).map(|node| sign_in(node, "192.0.2.2", "a-wrong-guess"));
    assert_eq!(tally(join_all(guesses).await), [4, 14]);
    // Where the owner has signed in is known to every node.
    assert_eq!(
        [
            sign_in(&nodes[1], "192.0.2.3", "ops-password").await,
            sign_in(&nodes[2], "192.0.2.1", "ops-password").await
        ],
        [429, 200]
    );

    let guesses =
        nodes.iter().cycle().zip(0..30).map(async |(node, number)| {
            node.ask_with_secret("planner", &format!("guess-{number}")).await.status
        });
    assert_eq!(tally(join_all(guesses).await), [7, 23]);
    assert_eq!(nodes[1].ask("planner", "").await.status, 429);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_node_that_requires_redis_refuses_without_it() {
    let home = Home::new();
    let mut redis = RedisServer::new().await;
    let node = home.node(&["--redis-url", &redis.url, "--redis-required"]).await;
    let token = node.token("ten", "").await;
    redis.stop().await;
    let refused = Answer::to(node.timetable(&token)).await;
    refused.assert_refusal(503, "900900");
    assert_eq!(
        (refused.header("retry-after"), node.try_sign_in("ops", "ops-password").await.status),
        ("1", 503)
    );
    assert_eq!(node.token("ten", "").await, token);
    assert_eq!(node.get("/readyz").await.status, 503);
    redis.start().await;
    node.comes_to(200, &token).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_has_missed_batches_keeps_the_calls_that_it_could_not_save() {
    let home = Home::new();
    let node = home.node(&[]).await;
    let token = node.token("ten", "").await;
    assert_eq!(node.verdict(&token).await, 200);
    saved(&home, 1).await;
    home.execute("ALTER TABLE count_batch RENAME COLUMN usage TO away").await;
    assert_eq!(passes(std::slice::from_ref(&node), &token, 9).await, 9);
    home.execute("UPDATE counter SET value = value + 1 WHERE name = 'count_batch'").await;
    for _ in 0..10 {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        assert_eq!(node.verdict(&token).await, 429);
    }
    home.execute("ALTER TABLE count_batch RENAME COLUMN away TO usage").await;
    saved(&home, 10).await;
    assert_eq!(node.verdict(&token).await, 429);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn with_redis_an_address_has_one_limit_on_public_calls_at_all_nodes() {
    let home = Home::new();
    let redis = RedisServer::new().await;
    let nodes = home.nodes::<2>(&["--redis-url", &redis.url, "--max-public-calls", "5"]).await;
    redis_is(true, &nodes).await;
    let public = json!({"resources": [{"method": "GET", "path": "/stops", "public": true}]});
    nodes[0].ops().patch("/apis/timetable", public).await.data();
    nodes[1].comes_to(200, "none").await;
    assert_eq!(passes(&nodes, "none", 10).await, 4);
}
