//! A quota is not reset, and a bill not erased, by deleting an application.

use const_format::formatcp;
use serde_json::json;

use super::{FLAGS, WORLD, start};
use crate::support::ids::authority::{ANN_ACCOUNT, EVE_ACCOUNT, METERED_SHARED_PROFILE};
use crate::support::{Client, Home, RedisServer, eventually};

async fn passes(server: &Client, api: &str, key: &str) -> usize {
    let mut count = 0;
    for _ in 0..3 {
        let status = server.use_key(api, key).await.status;
        assert!(matches!(status, 200 | 429), "{status}");
        count += usize::from(status == 200);
    }
    count
}

#[tokio::test]
async fn one_count_serves_all_of_an_owners_applications_also_deleted_ones() {
    let mut app = start().await;
    for expected in [2, 0, 0] {
        let eve = app.sign_in("eve").await;
        let subscribed = eve.start_again("metered").await;
        assert_eq!(passes(&app, "metered", &subscribed.key).await, expected);
        eve.remove(&subscribed.application_path()).await;
        app.restart(&FLAGS).await;
    }
    let last = app.sign_in("eve").await.start_again("metered").await;
    app.at_portal("eve").await.open(&last.path[1..]).await.assert_says("0 of 2");
    app.advance(30 * 86_400 + 1);
    assert_eq!(passes(&app, "metered", &last.key).await, 2);
}

#[tokio::test]
async fn an_organization_and_a_project_are_owners_and_a_move_resets_nothing() {
    let app = start().await;
    let ann = app.sign_in("ann").await;
    let bob = app.sign_in("bob").await;
    let in_transit = || json!({"organization": "transit"});
    let own = ann.start_again("metered").await;
    assert_eq!(passes(&app, "metered", &own.key).await, 2);
    ann.patch(&own.application_path(), in_transit()).await.data();
    assert_eq!(passes(&app, "metered", &own.key).await, 0);
    assert_eq!(passes(&app, "metered", &ann.start_again("metered").await.key).await, 0);
    assert_eq!(passes(&app, "metered", &bob.start_with("metered", in_transit()).await.key).await, 2);
    assert_eq!(passes(&app, "metered", &ann.start_with("metered", in_transit()).await.key).await, 0);

    let ops = app.party("ops");
    for (project, expected) in [("1", 2), ("1", 0), ("2", 2)] {
        let key = ops.create("metered", project, &[]).await;
        assert_eq!(passes(&app, "metered", &key).await, expected);
        ops.delete(&format!("keys/{key}")).await.wrapped();
    }
}

#[tokio::test]
async fn a_profile_that_becomes_shared_counts_the_calls_from_before() {
    let app = start().await;
    let eve = app.sign_in("eve").await;
    let ops = app.at_portal("ops").await;
    let place = formatcp!("publishing/apis/metered/profiles/{METERED_SHARED_PROFILE}");
    ops.open(place).await.assert_says("share one count");
    ops.act(place, "Save the profile", &[("shared_by", "subscription")]).await;
    for _ in 0..2 {
        let subscribed = eve.start_again("metered").await;
        assert_eq!(app.use_key("metered", &subscribed.key).await.rate_limit()[1], "1");
        eve.remove(&subscribed.application_path()).await;
    }
    assert!(!app.home.run(&["export"]).await.ok().contains("shared_by"));

    let shared = app
        .sign_in("ops")
        .await
        .patch(formatcp!("/apis/metered/profiles/{METERED_SHARED_PROFILE}"), json!({"shared_by": "owner"}))
        .await;
    assert_eq!(shared.data()["shared_by"], "owner");
    assert_eq!(passes(&app, "metered", &eve.start_again("metered").await.key).await, 0);
    assert!(app.home.run(&["export"]).await.ok().contains("shared_by = \"owner\""));
}

async fn check_two_servers(flags: &[&str]) {
    let home = Home::new();
    home.write("world.toml", WORLD);
    let [a, b] = home.nodes(flags).await;
    let eve = a.sign_in("eve").await;
    let first = eve.start_again("metered").await;
    let second = eve.start_again("metered").await;
    assert_eq!(b.use_key("metered", &second.key).await.status, 200);
    if flags.is_empty() {
        eventually("the call is in the tables", async || home.count("shared_count").await > 0).await;
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }
    assert_eq!(passes(&a, "metered", &first.key).await, 1);
    if flags.is_empty() {
        let counted = "shared_count WHERE period = 'month' GROUP BY period HAVING sum(calls) = 2";
        eventually("both calls are in the tables", async || home.count(counted).await == 1).await;
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }
    assert_eq!(passes(&b, "metered", &second.key).await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn servers_share_an_owners_count_through_the_database() {
    check_two_servers(&[]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Redis"]
async fn servers_share_an_owners_count_through_redis() {
    let redis = RedisServer::new().await;
    check_two_servers(&["--redis-url", &redis.url]).await;
}

#[tokio::test]
async fn usage_stays_under_the_name_it_had_and_loses_only_the_name_when_a_person_is_erased() {
    let app = start().await;
    let [root, ops, eve] = [app.sign_in("root").await, app.sign_in("ops").await, app.sign_in("eve").await];
    let deleted = eve.start_again("open").await;
    let kept = eve.start_again("open").await;
    for subscribed in [&deleted, &kept] {
        assert_eq!(passes(&app, "open", &subscribed.key).await, 3);
    }
    eve.remove(&deleted.application_path()).await;
    for user in [&root, &ops, &eve] {
        let usage = user.get("/usage").await;
        assert_eq!(
            [usage.column("application"), usage.column("calls")],
            [json!([deleted.name, kept.name]), json!([3, 3])]
        );
    }
    assert_eq!(app.sign_in("ann").await.get("/usage").await.data(), json!([]));
    root.get(&deleted.application_path()).await.assert_errors(404, &["not_found"]);
    for list in ["/applications", "/subscriptions"] {
        assert!(!root.get(list).await.text.contains(&deleted.name));
    }
    app.use_key("open", &deleted.key).await.assert_refusal(401, "900901");
    eve.post("/applications", json!({"name": deleted.name})).await.data();

    root.remove(formatcp!("/accounts/{EVE_ACCOUNT}")).await;
    let usage = ops.get("/usage").await;
    assert_eq!([usage.column("application"), usage.column("calls")], [json!(["", ""]), json!([3, 3])]);
    let dump = app.home.dump().await.concat();
    assert!(!dump.contains(&deleted.name));
    assert!(!dump.contains(&kept.name));
    app.at_portal("ops")
        .await
        .open("statistics")
        .await
        .assert_says(&format!("Application {}", kept.application));

    app.advance(2000 * 86_400);
    eventually("all is purged", async || {
        app.home.count("usage").await + app.home.count("application WHERE deleted_at IS NOT NULL").await == 0
    })
    .await;
}

#[tokio::test]
async fn someone_who_has_left_an_organization_does_not_spend_its_quota() {
    let app = start().await;
    let ann = app.sign_in("ann").await;
    let left_behind = ann.start_with("open", json!({"organization": "transit"})).await;
    ann.remove(formatcp!("/organizations/transit/members/{ANN_ACCOUNT}")).await;
    assert_eq!(
        passes(&app, "metered", &ann.subscribe(left_behind.application, "metered").await.key).await,
        2
    );
    assert_eq!(passes(&app, "metered", &ann.start_again("metered").await.key).await, 0);
    // The organization's quota begins with the saved counts of its applications.
    eventually("the calls are saved", async || app.home.count("quota_count").await > 0).await;
    let bobs = app.sign_in("bob").await.start_with("metered", json!({"organization": "transit"})).await;
    assert_eq!(passes(&app, "metered", &bobs.key).await, 2);
}
