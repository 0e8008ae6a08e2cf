//! A process whose clock steps back.

use const_format::formatcp;
use serde_json::json;

use crate::support::ids::cluster::{PLANNER_APP, TEN_TO_TIMETABLE};
use crate::support::{Home, claims, eventually};

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn an_hour_back_brings_no_revoked_token_back_and_resets_no_quota() {
    let mut home = Home::new();
    let library = format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
    home.write("offset", "+0");
    for (name, value) in [
        ("LD_PRELOAD", &*library),
        ("FAKETIME_TIMESTAMP_FILE", "offset"),
        ("FAKETIME_CACHE_DURATION", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
    ] {
        home.set(name, value);
    }
    let mut node = home.node(&["--purge-interval", "1"]).await;
    node.ops().patch(formatcp!("/subscriptions/{TEN_TO_TIMETABLE}"), json!({"profile": "Ten"})).await.data();
    let [revoked, live, rotated, spent] = [
        node.token("fresh", "").await,
        node.token("fresh", "").await,
        node.token("planner", "").await,
        node.token("ten", "").await,
    ];
    node.revoke("fresh", &revoked).await;
    node.ops().post(formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({})).await.data();
    node.comes_to(429, &spent).await;

    home.write("offset.new", "-1h");
    std::fs::rename(home.path("offset.new"), home.path("offset")).unwrap();
    let issued_at = |token: &str| claims(token)["iat"].as_i64().unwrap();
    eventually("the clock has stepped", async || {
        issued_at(&node.token("fresh", "").await) < issued_at(&live) - 3000
    })
    .await;
    for _ in 0..2 {
        for (token, verdict) in [(&revoked, 401), (&rotated, 401), (&spent, 429), (&live, 200)] {
            assert_eq!(node.verdict(token).await, verdict);
        }
        assert_eq!(
            (node.get("/readyz").await.status, node.try_sign_in("ops", "ops-password").await.status),
            (200, 200)
        );
        node.stop().await;
        assert!(!node.log().contains("panicked"), "{}", node.log());
        assert!(!node.log().contains("ERROR"), "{}", node.log());
        node = home.node(&[]).await;
    }
}
