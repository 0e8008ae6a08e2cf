//! A database that is stopped, out of reach or full.

use std::io::Write;
use std::path::PathBuf;

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{Answer, Authority, Client, Home, PostgresServer, Relay, eventually};

async fn writes(node: &Client, doomed: &str) -> [Answer; 4] {
    let ops = node.ops();
    let application = json!({"name": format!("app {}", fastrand::u64(..))});
    tokio::join!(
        node.ask("fresh", ""),
        node.revoke("fresh", doomed),
        ops.post("/applications", application),
        node.try_sign_in("ops", "ops-password")
    )
    .into()
}

async fn all_writes_work(node: &Client, doomed: &str) {
    eventually("writes work", async || writes(node, doomed).await.iter().all(|answer| answer.status < 300))
        .await;
    assert_eq!(node.verdict(doomed).await, 401);
}

/// Warm requests, whose tokens it gives: one to go on using, and one to revoke.
async fn warm_up(node: &Client) -> [String; 2] {
    // Or the feed could bring the start's own changes late, and empty what has been warmed.
    all_writes_work(node, &node.token("fresh", "").await).await;
    let tokens = [node.token("planner", "").await, node.token("fresh", "").await];
    for token in &tokens {
        assert_eq!(node.verdict(token).await, 200);
    }
    tokens
}

async fn only_warm_requests_work(node: &Client, [warm, doomed]: &[String; 2]) {
    // More than there are connections, so that none of those is left unfrozen.
    for answer in join_all((0..6).map(|_| writes(node, doomed))).await.iter().flatten() {
        assert_eq!((answer.status, answer.header("retry-after")), (503, "1"), "{}", answer.text);
    }
    assert_eq!((node.verdict(warm).await, node.get("/readyz").await.status), (200, 200));
    assert_eq!(&node.token("planner", "").await, warm);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_cut_or_frozen_connection_stops_only_writes_and_only_while_it_lasts() {
    let home = Home::postgres();
    let relay = Relay::to(home.postgres.as_ref().unwrap().url.as_str()).await;
    let mut node = home.node(&["--database-url", &relay.url]).await;
    let other = home.node(&[]).await;
    for fail in [Relay::cut, Relay::freeze] {
        let tokens = warm_up(&node).await;
        fail(&relay);
        only_warm_requests_work(&node, &tokens).await;
        assert_eq!(other.revoke("planner", &tokens[0]).await.status, 200);
        relay.mend();
        all_writes_work(&node, &tokens[1]).await;
        node.comes_to(401, &tokens[0]).await;
    }
    relay.freeze();
    node.stop().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_freezes_in_the_middle_of_a_change_does_not_keep_the_lock() {
    let home = Home::postgres();
    let relay = Relay::to(home.postgres.as_ref().unwrap().url.as_str()).await;
    let frozen = home.node(&["--database-url", &relay.url]).await;
    let other = home.node(&[]).await;
    relay.hold(Some("pg_advisory_xact_lock"));
    let ops = frozen.ops();
    let stuck = tokio::spawn(async move { ops.post("/applications", json!({"name": "stuck"})).await.status });
    eventually("it has the lock", async || relay.has_held_something()).await;
    relay.freeze();
    assert_eq!(stuck.await.unwrap(), 503);
    all_writes_work(&other, &other.token("fresh", "").await).await;
    assert_eq!(home.count("application WHERE name = 'stuck'").await, 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL's programs"]
async fn postgres_is_verified_over_tls_and_may_stop_for_longer_than_the_grace() {
    let mut home = Home::sqlite();
    let authority = Authority::new();
    let mut postgres = PostgresServer::new(&authority).await;
    home.set("KEYWARD_MASTER_KEY", &home.run(&["master-key", "generate"]).await.ok());
    home.write("ca.pem", authority.pem());
    home.write("other.pem", Authority::new().pem());
    for (host, options, cause) in [
        ("localhost", "sslmode=disable", "no encryption"),
        ("localhost", "sslmode=verify-full&sslrootcert=other.pem", "certificate"),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert=ca.pem", "not valid for name"),
    ] {
        home.run(&["export", "--database-url", &postgres.url(host, options)]).await.fails_with(cause);
    }
    home.set("KEYWARD_DATABASE_URL", &postgres.url("localhost", "sslmode=verify-full&sslrootcert=ca.pem"));
    let node = home.node(&[]).await;
    let impatient = home.node(&["--outage-grace", "2"]).await;
    let tokens = warm_up(&node).await;
    assert_eq!(impatient.verdict(&tokens[0]).await, 200);

    postgres.stop().await;
    only_warm_requests_work(&node, &tokens).await;
    eventually("the grace is over", async || impatient.get("/readyz").await.status == 503).await;
    assert_eq!((impatient.verdict(&tokens[0]).await, impatient.kids().await.len()), (503, 1));
    assert!(impatient.metric("feed_lag_seconds").await.unwrap() >= 2.0);

    postgres.start().await;
    all_writes_work(&node, &tokens[1]).await;
    impatient.comes_to(200, &tokens[0]).await;
    impatient.comes_to(401, &tokens[1]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs KEYWARD_TEST_SMALL_DISK, and PostgreSQL with the tablespace \"small\" on it"]
async fn a_full_disk_refuses_writes_damages_nothing_and_is_forgotten_once_there_is_room() {
    let disk = PathBuf::from(std::env::var("KEYWARD_TEST_SMALL_DISK").expect("KEYWARD_TEST_SMALL_DISK"));
    let stats = rustix::fs::statvfs(&disk).unwrap();
    assert!(stats.f_blocks * stats.f_frsize <= 256 << 20, "this test fills {disk:?}, which is not small");
    for home in [Home::sqlite(), Home::postgres()] {
        let directory = tempfile::tempdir_in(&disk).unwrap();
        if home.postgres.is_none() {
            std::os::unix::fs::symlink(&directory, home.path("keyward-data")).unwrap();
        }
        let mut node = home.node(&[]).await;
        if home.postgres.is_some() {
            home.execute(
                "ALTER TABLE access_token SET TABLESPACE small; ALTER TABLE application SET TABLESPACE small",
            )
            .await;
        }
        let [warm, doomed] = warm_up(&node).await;
        let mut ballast = tempfile::tempfile_in(&disk).unwrap();
        while ballast.write_all(&[1; 4096]).is_ok() {}

        let mut tokens = vec![warm.clone()];
        let mut applications = 0;
        eventually("the last page of each table is full", async || {
            let application =
                json!({"name": format!("kept {}", fastrand::u64(..)), "description": "long ".repeat(300)});
            let token = node.ask("fresh", "").await;
            let change = node.ops().post("/applications", application).await;
            tokens.extend((token.status != 503).then(|| token.token()));
            applications += (change.status != 503).then(|| change.data()).iter().count();
            [token, change].iter().all(|answer| (answer.status, answer.header("retry-after")) == (503, "1"))
        })
        .await;
        assert_eq!((node.verdict(&warm).await, node.get("/readyz").await.status), (200, 200));

        drop(ballast);
        all_writes_work(&node, &doomed).await;
        node.stop().await;
        home.run(&["doctor"]).await.ok();
        assert_eq!(
            home.query("SELECT CAST(sum(calls) AS TEXT) FROM usage WHERE subscription_id = 1").await,
            ["2"]
        );
        assert_eq!(home.count("application WHERE name LIKE 'kept %'").await, applications);
        let node = home.node(&[]).await;
        for token in &tokens {
            assert_eq!(node.verdict(token).await, 200);
        }
    }
}
