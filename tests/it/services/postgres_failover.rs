//! A real primary and its standby.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;
use tokio::time::sleep;

use crate::doctor::finds;
use crate::support::{Authority, Home, PostgresServer, Process, Relay, eventually};

const OWN_CONNECTIONS: &str = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'keyward'";

async fn catches_up(standby: &PostgresServer, primary: &PostgresServer) {
    let written = primary.ask("SELECT pg_current_wal_lsn()").await;
    let has_replayed = format!("SELECT pg_last_wal_replay_lsn() >= '{written}'");
    eventually("the standby catches up", async || standby.ask(&has_replayed).await == "t").await;
}

/// From its first token on, every write works, on each of its connections.
async fn is_back(node: &Process) {
    eventually("it writes again", async || node.ask("fresh", "").await.status == 200).await;
    let ops = node.ops();
    let write = async |_| {
        let made = ops.post("/applications", json!({"name": format!("app {}", fastrand::u64(..))}));
        let (made, token) = tokio::join!(made, node.ask("fresh", ""));
        assert_eq!((made.status, token.status), (201, 200), "{}", node.log());
    };
    join_all((0..12).map(write)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn a_name_that_leads_to_a_standby_for_a_while_leaves_no_connection_there() {
    let mut home = Home::with_master_key().await;
    let primary = PostgresServer::new(&Authority::new()).await;
    let standby = primary.standby().await;
    let at_standby = ["--database-url", &standby.url("127.0.0.1", "connect_timeout=1")];
    home.refuses_to_serve(&at_standby, "it is a standby").await;
    finds(&home, &at_standby, ["problem", "database", "it is a standby"]).await;

    home.set("KEYWARD_DATABASE_URL", &primary.url("127.0.0.1", ""));
    let name = Relay::to(&primary.url("127.0.0.1", "")).await;
    let (direct, node) =
        (home.node(&[]).await, home.node(&["--database-url", &name.url, "--outage-grace", "2"]).await);
    let token = node.token("fresh", "").await;
    catches_up(&standby, &primary).await;
    standby.ask("SELECT pg_wal_replay_pause()").await;
    assert_eq!(node.verdict(&token).await, 200);

    name.lead_to(standby.port);
    assert_eq!(direct.revoke("fresh", &token).await.status, 200);
    let refusals = join_all((0..8).map(|_| node.ask("fresh", ""))).await;
    assert!(refusals.iter().all(|answer| answer.status == 503));
    eventually("the standby's feed does not count", async || node.get("/readyz").await.status == 503).await;
    assert_eq!(node.verdict(&token).await, 503);
    assert!(node.metric("feed_lag_seconds").await.unwrap() >= 2.0);

    name.lead_to(primary.port);
    is_back(&node).await;
    node.comes_to(401, &token).await;
    eventually("no connection is left", async || standby.ask(OWN_CONNECTIONS).await == "0").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn after_a_standby_that_lagged_is_promoted_no_server_knows_more_than_it() {
    let mut home = Home::with_master_key().await;
    let mut primary = PostgresServer::new(&Authority::new()).await;
    let standby = primary.standby().await;
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    home.set(
        "KEYWARD_DATABASE_URL",
        &format!("postgres://keyward@{hosts}/postgres?target_session_attrs=read-write"),
    );
    let nodes = home.nodes::<2>(&[]).await;
    catches_up(&standby, &primary).await;
    standby.ask("ALTER SYSTEM SET primary_conninfo = ''").await;
    standby.ask("SELECT pg_reload_conf()").await;
    eventually("replication stops", async || {
        standby.ask("SELECT count(*) FROM pg_stat_wal_receiver").await == "0"
    })
    .await;

    // The standby gets none of this: two tokens, the reservation of their ids, and a spent quota.
    let lost = [nodes[0].token("fresh", "").await, nodes[0].token("ten", "").await];
    for node in &nodes {
        assert_eq!(node.verdict(&lost[0]).await, 200);
        node.comes_to(429, &lost[1]).await;
    }
    let saved = "SELECT sum(calls) >= 10 FROM quota_count WHERE period = 'month' AND subscription_id = 3";
    eventually("the calls are saved", async || primary.ask(saved).await == "t").await;
    sleep(Duration::from_secs(1)).await;
    primary.stop().await;
    standby.ask("SELECT pg_promote()").await;

    let mut ids = HashSet::new();
    for node in nodes.iter().rev() {
        is_back(node).await;
        node.comes_to(401, &lost[0]).await;
        assert_ne!(node.token("ten", "").await, lost[1]);
        node.comes_to(200, &node.token("ten", "").await).await;
    }
    for node in nodes.iter().cycle().take(40) {
        let token = node.token("fresh", "").await;
        assert!(ids.insert(token.clone()));
        assert_eq!([nodes[0].verdict(&token).await, nodes[1].verdict(&token).await], [200, 200]);
    }
    assert_eq!(standby.ask("SELECT value FROM counter WHERE name = 'token'").await, "20000");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn a_primary_that_is_fenced_as_read_only_is_left_for_the_promoted_one() {
    let mut home = Home::with_master_key().await;
    let old = PostgresServer::new(&Authority::new()).await;
    let new = old.standby().await;
    home.set(
        "KEYWARD_DATABASE_URL",
        &format!("postgres://keyward@127.0.0.1,127.0.0.1/postgres?port={},{}", old.port, new.port),
    );
    let node = home.node(&[]).await;
    let token = node.token("fresh", "").await;
    catches_up(&new, &old).await;
    new.ask("SELECT pg_promote()").await;
    home.refuses_to_serve(&[], "take writes").await;
    old.ask("ALTER SYSTEM SET default_transaction_read_only = on").await;
    old.ask("SELECT pg_reload_conf()").await;
    eventually("it moves", async || node.log().contains("failed over")).await;
    is_back(&node).await;
    assert_eq!(node.verdict(&token).await, 200);
    eventually("no connection is left", async || old.ask(OWN_CONNECTIONS).await == "0").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn without_its_synchronous_standby_a_server_says_so_and_takes_no_more_connections() {
    let mut home = Home::with_master_key().await;
    let primary = PostgresServer::new(&Authority::new()).await;
    home.set("KEYWARD_DATABASE_URL", &primary.url("127.0.0.1", ""));
    let node = home.node(&["--outage-grace", "2"]).await;
    let token = node.token("fresh", "").await;
    let wait_for = async |names: &str| {
        primary.ask(&format!("ALTER SYSTEM SET synchronous_standby_names = '{names}'")).await;
        primary.ask("SELECT pg_reload_conf()").await;
    };
    wait_for("gone").await;
    eventually("it is not ready", async || {
        node.ask("fresh", "").await.status == 503 && node.get("/readyz").await.status == 503
    })
    .await;
    assert!(node.log().contains("wait for a synchronous standby"));
    finds(&home, &[], ["problem", "database", "synchronous standby"]).await;
    let waiting = async || primary.ask(&format!("{OWN_CONNECTIONS} AND wait_event = 'SyncRep'")).await;
    let before = waiting().await;
    for _ in 0..10 {
        assert_eq!((node.ask("fresh", "").await.status, node.verdict(&token).await), (503, 200));
        sleep(Duration::from_millis(200)).await;
    }
    assert_eq!(waiting().await, before);

    wait_for("").await;
    is_back(&node).await;
    assert_eq!(node.get("/readyz").await.status, 200);
    assert!(primary.ask(OWN_CONNECTIONS).await.parse::<u32>().unwrap() <= 14);
}
