//! A crash, and a database that fails.

use crate::reuse::race;
use crate::support::{CATALOG, Home, TestApp, eventually, planner_with};

const FLAGS: [&str; 5] = ["--demo", "--apply", "catalog.toml", "--issuer", TestApp::ISSUER];

#[tokio::test(flavor = "multi_thread")]
async fn after_kill_9_a_revoked_token_is_still_revoked_and_every_other_is_live() {
    let home = Home::new();
    home.write("catalog.toml", planner_with("token_reuse = false"));
    let mut server = home.serve(&FLAGS).await;
    let reused = server.token("visitor", "").await;
    let tokens: Vec<_> = race(&[&server], "").await.into_iter().collect();
    let (revoked, live) = tokens.split_at(20);
    for token in revoked {
        assert_eq!(server.revoke("planner", token).await.status, 200);
    }
    server.kill_9().await;

    let server = home.serve(&FLAGS).await;
    for token in &tokens {
        assert_eq!(server.is_active("planner", token).await, live.contains(token));
    }
    server.verify(&live[0], "hello").await.unwrap();
    assert_eq!(server.token("visitor", "").await, reused);
    assert!(server.is_active("planner", &server.token("planner", "").await).await);
}

#[tokio::test]
async fn warm_requests_touch_no_database() {
    let app = TestApp::start().await;
    // Or the feed could bring the start's own changes late, and empty what has been warmed.
    app.catch_up().await;
    let token = app.token("planner", "scope=write").await;
    let warm = async || {
        assert_eq!(app.token("planner", "scope=write").await, token);
        assert!(app.is_active("gateway", &token).await);
        assert_eq!(app.hello("open", &token).await.status, 200);
    };
    warm().await;
    for table in ["access_token", "account", "api", "application", "key_pair", "signing_key"] {
        app.home.execute(&format!("ALTER TABLE {table} RENAME TO away_{table}")).await;
    }
    warm().await;

    for answer in [
        app.ask("planner", "scope=read").await,
        app.ask("visitor", "").await,
        app.revoke("planner", &token).await,
    ] {
        answer.assert_oauth_error(503, "temporarily_unavailable", "try again");
        assert_eq!(answer.header("retry-after"), "1");
    }
}

#[tokio::test]
async fn without_the_feed_the_caches_are_trusted_for_a_while_and_then_dropped() {
    let app = TestApp::with(CATALOG, &["--outage-grace", "3"]).await;
    let token = app.token("planner", "").await;
    let lost = app.token("planner", "scope=read").await;
    assert_eq!(app.hello("open", &token).await.status, 200);
    app.home
        .execute("ALTER TABLE counter RENAME TO away; DELETE FROM access_token WHERE scope = 'read'")
        .await;
    assert_eq!([app.get("/readyz").await.status, app.hello("open", &lost).await.status], [200, 200]);

    eventually("it stops being ready", async || app.get("/readyz").await.status == 503).await;
    app.ask("planner", "").await.assert_oauth_error(503, "temporarily_unavailable", "try again");
    app.hello("open", &token).await.assert_refusal(503, "900900");
    for path in ["/healthz", "/.well-known/jwks.json", "/.well-known/openid-configuration"] {
        assert_eq!(app.get(path).await.status, 200);
    }

    app.home.execute("ALTER TABLE away RENAME TO counter").await;
    eventually("it is ready again", async || app.get("/readyz").await.status == 200).await;
    assert_eq!([app.hello("open", &token).await.status, app.hello("open", &lost).await.status], [200, 401]);
}

#[tokio::test]
async fn a_server_that_has_missed_part_of_the_feed_drops_its_caches() {
    for step in ["+ 1", "- 10"] {
        let app = TestApp::start().await;
        app.catch_up().await;
        let token = app.token("planner", "").await;
        app.home
            .execute(&format!(
                "DELETE FROM access_token; UPDATE counter SET value = value {step} WHERE name = 'change'"
            ))
            .await;
        eventually("the token is gone", async || !app.is_active("planner", &token).await).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn behind_a_lock_every_request_is_refused_and_none_waits_for_its_release() {
    let app = TestApp::with(&planner_with("token_reuse = false"), &[]).await;
    let lock = app.home.lock_database().await;
    let mut requests = tokio::task::JoinSet::new();
    for key in ["planner", "visitor"].repeat(20) {
        let app = crate::support::Client::clone(&app);
        requests.spawn(async move { app.ask(key, "").await.status });
    }
    // Waiting in turn, they would take 80 s.
    let statuses =
        tokio::time::timeout(std::time::Duration::from_secs(40), requests.join_all()).await.unwrap();
    assert_eq!(statuses, [503; 40]);
    lock.close().await.unwrap();
    assert_eq!(app.ask("visitor", "").await.status, 200);
}
