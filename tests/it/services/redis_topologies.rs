//! Redis Cluster and Sentinel, each with the least ACL.

use futures_util::future::join_all;
use serde_json::json;

use crate::cluster::limits::{hears, passes, redis_is, saved};
use crate::doctor::finds;
use crate::support::{Answer, Home, Process, RedisServer, eventually, least_acl};

/// Quotas, and throttles with one counter and with two.
pub async fn does_all_its_work(nodes: &[Process]) {
    assert_eq!(passes(nodes, &nodes[0].token("ten", "").await, 30).await, 10);
    assert_eq!(nodes[0].try_sign_in("ops", "ops-password").await.status, 200);
    let guesses =
        join_all(nodes.iter().cycle().take(16).map(|node| node.try_sign_in("nobody", "a-wrong-guess"))).await;
    let refused = |status| guesses.iter().filter(|answer| answer.status == status).count();
    assert_eq!([refused(401), refused(429)], [10, 6]);
    assert_eq!(nodes[1].ask_with_secret("planner", "a-guess").await.status, 401);
    assert!(nodes.iter().all(|node| !node.log().contains("Redis is down")), "{}", nodes[0].log());
}

/// Calls at each node in turn. Only Redis tells one of the other's call at once.
async fn counts_each_call_once(nodes: &[Process], token: &str) -> u64 {
    let mut left = Vec::new();
    for node in nodes.iter().cycle().take(20) {
        left.push(
            Answer::to(node.timetable(token)).await.header("ratelimit-remaining").parse::<u64>().unwrap(),
        );
    }
    assert!(left.windows(2).all(|pair| pair[1] == pair[0] - 1), "{left:?}");
    left[19]
}

async fn quota_keys(node: &RedisServer) -> Vec<String> {
    node.ask("keys keyward:*:quota:*")
        .await
        .lines()
        .filter(|key| !key.contains(":probe:"))
        .map(str::to_owned)
        .collect()
}

async fn holder_of_a_quota(nodes: &[RedisServer]) -> usize {
    for (index, node) in nodes.iter().enumerate() {
        if node.ask("role").await.starts_with("master") && !quota_keys(node).await.is_empty() {
            return index;
        }
    }
    panic!("no node has a quota");
}

fn cluster_user() -> String {
    format!("user keyward {} +cluster|slots +asking +ping", least_acl())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn quotas_spread_over_a_cluster_and_stay_exact_while_their_slot_moves() {
    let home = Home::new();
    let cluster = RedisServer::cluster(0, &cluster_user()).await;
    let flags = ["--redis-url", &cluster[1].limited_url(), "--redis-required"];
    finds(&home, &flags, ["ok", "Redis", "3 shards"]).await;
    home.refuses_to_serve(&["--redis-url", &format!("{}/1", cluster[0].url)], "A cluster has only 0").await;
    let nodes = home.nodes::<2>(&flags).await;
    let token = nodes[0].token("planner", "").await;
    let mut left = counts_each_call_once(&nodes, &token).await;

    let from = holder_of_a_quota(&cluster).await;
    let (from, to) = (&cluster[from], &cluster[(from + 1) % 3]);
    let key = quota_keys(from).await.remove(0);
    let slot = from.ask(&format!("cluster keyslot {key}")).await;
    let [from_id, to_id] = [from.ask("cluster myid").await, to.ask("cluster myid").await];
    to.ask("script flush").await;
    for (node, step) in [
        (to, format!("cluster setslot {slot} importing {from_id}")),
        (from, format!("cluster setslot {slot} migrating {to_id}")),
        (from, format!("migrate 127.0.0.1 {} {key} 0 5000 auth redis-password", to.port)),
        (to, format!("cluster setslot {slot} node {to_id}")),
        (from, format!("cluster setslot {slot} node {to_id}")),
    ] {
        let (done, meanwhile) = tokio::join!(node.ask(&step), passes(&nodes, &token, 30));
        left -= 50;
        assert_eq!(
            (&*done, meanwhile, counts_each_call_once(&nodes, &token).await),
            ("OK", 30, left),
            "{step}"
        );
    }
    assert_eq!(quota_keys(to).await, [key]);

    let ops = nodes[0].ops();
    for number in 0..36 {
        let id =
            ops.post("/applications", json!({"name": format!("app {number}")})).await.data()["id"].take();
        let id =
            ops.post("/subscriptions", json!({"application_id": id, "api": "timetable"})).await.data()["id"]
                .take();
        let key = ops.post(&format!("/subscriptions/{id}/key"), json!({})).await.data()["key"].take();
        let header = format!("x-api-key: {}", key.as_str().unwrap());
        assert_eq!(nodes[0].check("GET", "/gk/timetable/stops", &[&header]).await.status, 200);
    }
    for node in &cluster {
        assert!(!quota_keys(node).await.is_empty());
    }
    does_all_its_work(&nodes).await;
}

/// Spends a quota, and returns its token once every node knows.
async fn spend(home: &Home, nodes: &[Process; 2]) -> String {
    let token = nodes[0].token("ten", "").await;
    assert_eq!(passes(nodes, &token, 30).await, 10);
    saved(home, 10).await;
    token
}

async fn has_recovered(nodes: &[Process; 2], spent: &str) {
    redis_is(true, nodes).await;
    assert_eq!(passes(nodes, spent, 20).await, 0);
    let token = nodes[0].token("planner", "").await;
    passes(nodes, &token, 2).await;
    counts_each_call_once(nodes, &token).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_cluster_is_found_again_when_the_node_in_the_url_fails_over() {
    let home = Home::new();
    let mut cluster = RedisServer::cluster(1, &cluster_user()).await;
    let scout = home.nodes::<2>(&["--redis-url", &cluster[0].limited_url()]).await;
    let spent = spend(&home, &scout).await;
    let holder = holder_of_a_quota(&cluster).await;
    drop(scout);
    let nodes = home.nodes::<2>(&["--redis-url", &cluster[holder].limited_url()]).await;
    cluster[holder].stop().await;
    redis_is(false, &nodes).await;
    assert_eq!(passes(&nodes, &spent, 20).await, 0);
    has_recovered(&nodes, &spent).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn sentinel_leads_to_the_new_primary_after_a_planned_failover_and_after_a_crash() {
    let home = Home::new();
    let user = format!("user keyward {} +role", least_acl());
    let first = RedisServer::with(&user).await;
    let replica = async |priority| {
        let replica = RedisServer::with(&format!(
            "{user}\nreplicaof 127.0.0.1 {}\nreplica-priority {priority}",
            first.port
        ))
        .await;
        eventually("it has synced", async || {
            replica.ask("info replication").await.contains("master_link_status:up")
        })
        .await;
        replica
    };
    let (mut second, _third) = tokio::join!(replica(1), replica(2));
    let sentinel = RedisServer::sentinel_of(&first).await;
    let url = format!(
        "redis+sentinel://keyward:hunter2@{},127.0.0.1:{}/main?sentinel_password=redis-password",
        crate::gateway::backend::dead_end().1.trim_start_matches("http://"),
        sentinel.port
    );
    finds(&home, &["--redis-url", &url], ["ok", "Redis", &format!("primary at 127.0.0.1:{}", first.port)])
        .await;
    let nodes = home.nodes::<2>(&["--redis-url", &url]).await;
    let spent = spend(&home, &nodes).await;
    hears(&nodes[0], &nodes[1]).await;
    hears(&nodes[1], &nodes[0]).await;

    eventually("Sentinel begins a failover", async || sentinel.ask("sentinel failover main").await == "OK")
        .await;
    for node in &nodes {
        eventually("it follows", async || node.log().contains("Redis has failed over")).await;
    }
    assert!(second.ask("role").await.starts_with("master"));
    // As if the replica had lagged.
    second.ask("flushall").await;
    has_recovered(&nodes, &spent).await;

    eventually("the failover is over", async || {
        !sentinel.ask("sentinel master main").await.contains("failover_in_progress")
    })
    .await;
    // Or Sentinel would need ten seconds more to make it a replica.
    first.ask(&format!("replicaof 127.0.0.1 {}", second.port)).await;
    second.stop().await;
    redis_is(false, &nodes).await;
    has_recovered(&nodes, &spent).await;
}
