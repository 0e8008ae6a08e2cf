//! Replay across two real processes.

use const_format::formatcp;
use futures_util::future::join_all;
use serde_json::json;

use super::key::Key;
use super::own_claims;
use crate::support::ids::cluster::PLANNER_APP;
use crate::support::{Home, Process, RedisServer, eventually};

const STOPS: &str = "/gk/timetable/stops";

fn now() -> i64 {
    chrono::Utc::now().timestamp()
}

async fn passes(nodes: &[Process; 2], send: impl AsyncFn(&Process) -> u16) -> usize {
    let statuses = join_all(nodes.iter().cycle().take(20).map(|node| send(node))).await;
    assert!(statuses.iter().all(|status| matches!(status, 200 | 400 | 401)), "{statuses:?}");
    statuses.iter().filter(|status| **status == 200).count()
}

async fn each_proof_passes_once(nodes: &[Process; 2], key: &Key) {
    let proof = key.proof(now());
    assert_eq!(passes(nodes, async |node| node.ask_with_proof("planner", &proof).await.status).await, 1);
    let token = nodes[0].ask_with_proof("planner", &key.proof(now())).await.token();
    let [scheme, proof] = key.lines(now(), STOPS, &token);
    assert_eq!(
        passes(nodes, async |node| node.check("GET", STOPS, &[&scheme, &proof]).await.status).await,
        1
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_assertion_or_a_proof_that_races_to_two_nodes_passes_once() {
    let home = Home::postgres();
    let key = Key::new();
    let nodes = home.nodes(&[]).await;
    nodes[0]
        .ops()
        .patch(formatcp!("/applications/{PLANNER_APP}/keys/production"), json!({"public_keys": [key.pem()]}))
        .await
        .data();
    eventually("the other node knows the key", async || {
        nodes[1].assert(&key.sign(&own_claims("planner", now())), "").await.status == 200
    })
    .await;
    let assertion = key.sign(&own_claims("planner", now()));
    assert_eq!(passes(&nodes, async |node| node.assert(&assertion, "").await.status).await, 1);
    each_proof_passes_once(&nodes, &key).await;
    assert!(nodes.iter().all(|node| !node.log().contains(assertion.rsplit('.').next().unwrap())));
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn proofs_go_to_redis_and_to_the_database_while_that_is_down() {
    let home = Home::postgres();
    let key = Key::new();
    let mut redis = RedisServer::new().await;
    let nodes = home.nodes(&["--redis-url", &redis.url]).await;
    each_proof_passes_once(&nodes, &key).await;
    assert_eq!(home.count("used_jti").await, 0);
    redis.stop().await;
    each_proof_passes_once(&nodes, &key).await;
    assert_eq!(home.count("used_jti").await, 3);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_proof_that_redis_has_evicted_passes_no_second_time() {
    let home = Home::new();
    let redis = RedisServer::with("maxmemory-policy volatile-lru").await;
    let nodes = home.nodes::<2>(&["--redis-url", &redis.url]).await;
    let proof = Key::new().proof(now());
    assert_eq!(nodes[0].ask_with_proof("planner", &proof).await.status, 200);
    redis.evict_everything().await;
    assert_eq!(redis.ask("keys *:jti:*").await, "");
    assert_eq!(nodes[1].ask_with_proof("planner", &proof).await.status, 400);
}
