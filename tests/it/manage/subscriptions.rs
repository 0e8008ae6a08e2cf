use const_format::formatcp;
use serde_json::json;

use super::world;
use crate::support::ids::manage::{GUEST_DEFAULT_APP, PLANNER_APP, PLANNER_TO_TIMETABLE};

const ONE: &str = formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}");
const KEY: &str = formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}/key");

#[tokio::test]
async fn a_subscription_is_pending_if_the_api_or_the_profile_needs_approval() {
    let app = world::start().await;
    let guest = app.sign_in("guest").await;
    let ops = app.sign_in("ops").await;
    for (body, status, profile) in [
        (json!({"api": "Timetable"}), "active", json!("Silver")),
        (json!({"api": "timetable", "profile": "bronze"}), "active", json!("Bronze")),
        (json!({"api": "timetable", "profile": "Gold"}), "pending", json!("Gold")),
        (json!({"api": "fares"}), "pending", json!(null)),
    ] {
        let mut body = body;
        body["application_id"] = json!(5);
        let made = guest.post("/subscriptions", body.clone()).await.data();
        assert_eq!(json!([made["status"], made["profile"]]), json!([status, profile]));
        assert_eq!(
            ops.get("/subscriptions?awaiting_approval=true").await.json["pagination"]["total"],
            u8::from(status == "pending")
        );
        guest.post("/subscriptions", body).await.assert_errors(409, &["api taken"]);
        assert_eq!(guest.delete(&format!("/subscriptions/{}", made["id"])).await.status, 204);
    }
    assert_eq!(guest.get("/subscriptions").await.data(), json!([]));
}

#[tokio::test]
async fn only_a_visible_published_api_takes_new_subscribers() {
    let app = world::start().await;
    let guest = app.sign_in("guest").await;
    let ops = app.sign_in("ops").await;
    let subscribe = |body| guest.post("/subscriptions", body);
    subscribe(
        json!({"application_id": PLANNER_APP, "api": "timetable", "profile": "Tin", "scopes": ["read", "other"]}),
    )
    .await
    .assert_errors(
        400,
        &["application_id unknown_reference", "profile unknown_reference", "scopes[1] unknown_reference"],
    );

    let token = app.token("planner", "").await;
    ops.patch("/apis/timetable", json!({"status": "deprecated"})).await.data();
    subscribe(json!({"application_id": GUEST_DEFAULT_APP, "api": "timetable"}))
        .await
        .assert_errors(409, &["api wrong_state"]);
    assert!(app.is_active("gateway", &token).await);
    ops.patch("/apis/timetable", json!({"status": "published", "visible_to": ["editor"]})).await.data();
    subscribe(json!({"application_id": GUEST_DEFAULT_APP, "api": "timetable"}))
        .await
        .assert_errors(400, &["api unknown_reference"]);
}

#[tokio::test]
async fn a_subscriber_asks_and_the_apis_managers_decide() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let ops = app.sign_in("ops").await;
    let ask =
        async |body| dev.post(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}/requests"), body).await.data();
    assert_eq!(ask(json!({"profile": "Bronze"})).await["profile"], "Bronze");
    for (decided, scope_status, granted) in
        [("Silver", "rejected", "am_application_scope default"), ("Gold", "approved", "export")]
    {
        let asked = ask(json!({"profile": "Gold", "scopes": ["export", "read"]})).await;
        assert_eq!(
            json!([asked["status"], asked["requested_profile"], asked["scopes"]]),
            json!(["active", "Gold", [{"name": "export", "status": "pending"}]])
        );
        assert_ne!(asked["profile"], "Gold");
        assert_eq!(
            ops.get("/subscriptions?awaiting_approval=true&api=timetable").await.column("id"),
            json!([1])
        );
        assert_ne!(app.ask("planner", "scope=export").await.field("scope"), "export");

        let now = ops
            .patch(ONE, json!({"profile": decided, "scopes": [{"name": "export", "status": scope_status}]}))
            .await
            .data();
        assert_eq!(json!([now["profile"], now["requested_profile"]]), json!([decided, null]));
        assert_eq!(app.ask("planner", "scope=export").await.field("scope"), granted);
    }
    ops.patch(ONE, json!({"scopes": [{"name": "read", "status": "rejected"}]})).await.data();
    assert_eq!(app.ask("planner", "scope=export read").await.field("scope"), "export");
}

#[tokio::test]
async fn a_decision_reaches_cached_tokens_before_the_answer() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let root = app.sign_in("root").await;
    let path = format!(
        "/subscriptions/{}",
        dev.post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "hello"})).await.data()["id"]
    );
    dev.post(formatcp!("/applications/{PLANNER_APP}/keys/sandbox"), json!({})).await.data();
    let sandbox = dev
        .post(formatcp!("/applications/{PLANNER_APP}/tokens"), json!({"key_type": "sandbox"}))
        .await
        .data()["access_token"]
        .as_str()
        .unwrap()
        .to_owned();
    let production = app.token("planner", "").await;
    for (status, expected) in [
        ("active", [200, 200]),
        ("production_blocked", [403, 200]),
        ("blocked", [403, 403]),
        ("rejected", [403, 403]),
        ("active", [200, 200]),
    ] {
        root.patch(&path, json!({"status": status})).await.data();
        assert_eq!(
            [app.hello("open", &production).await.status, app.hello("open", &sandbox).await.status],
            expected,
            "{status}"
        );
    }
    dev.delete(&path).await.data();
    assert_eq!(app.hello("open", &production).await.status, 403);
}

#[tokio::test]
async fn a_block_outlives_unsubscribing_and_cannot_be_lifted_from_below() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let ops = app.sign_in("ops").await;
    let boss = app.sign_in("boss").await;
    assert_eq!(
        boss.patch(ONE, json!({"status": "production_blocked"})).await.data()["blocked_by"],
        "organization_admin"
    );
    dev.delete(ONE).await.data();
    let again = dev
        .post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "timetable", "profile": "Gold"}))
        .await
        .data();
    assert_eq!(
        json!([again["id"], again["status"], again["profile"], again["requested_profile"]]),
        json!([1, "production_blocked", "Silver", "Gold"])
    );

    assert_eq!(
        ops.patch(ONE, json!({"status": "production_blocked"})).await.data()["blocked_by"],
        "organization_admin"
    );
    for status in ["active", "pending", "blocked"] {
        ops.patch(ONE, json!({"status": status})).await.assert_errors(403, &["status outranked"]);
    }
    assert_eq!(boss.patch(ONE, json!({"status": "active"})).await.data()["blocked_by"], json!(null));
}

#[tokio::test]
async fn a_subscriber_replaces_its_key_unless_the_apis_managers_have_revoked_it() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let ops = app.sign_in("ops").await;
    let issue = async |user: &world::User| user.post(KEY, json!({})).await;
    let first = issue(&dev).await.data();
    assert!(
        first["key"]
            .as_str()
            .is_some_and(|key| key.len() == 32 && key.bytes().all(|byte| byte.is_ascii_alphanumeric()))
    );
    dev.delete(KEY).await.data();
    let second = issue(&dev).await.data();
    assert_ne!(second["key"], first["key"]);
    assert_eq!((ops.get(KEY).await.data(), app.home.count("api_key").await), (second, 1));

    ops.delete(KEY).await.data();
    dev.delete(KEY).await.data();
    dev.delete(ONE).await.data();
    assert_eq!(
        dev.post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "timetable"})).await.data()["key_status"],
        "revoked"
    );
    issue(&dev).await.assert_errors(403, &["outranked"]);
    issue(&ops).await.data();
    dev.delete(ONE).await.data();
    assert_eq!(app.home.count("api_key").await, 0);
}

#[tokio::test]
async fn a_rejected_scope_outlives_unsubscribing_and_an_approval_does_not() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let scopes = json!([{"name": "read", "status": "rejected"}, {"name": "export", "status": "approved"}]);
    app.sign_in("ops").await.patch(ONE, json!({"scopes": scopes})).await.data();
    dev.delete(ONE).await.data();
    dev.post(
        "/subscriptions",
        json!({"application_id": PLANNER_APP, "api": "timetable", "scopes": ["read"]}),
    )
    .await
    .data();
    assert_eq!(app.ask("planner", "scope=read write export").await.field("scope"), "write");
}
