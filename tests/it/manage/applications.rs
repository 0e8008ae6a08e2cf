//! Applications, their key pairs and their tokens.

use const_format::formatcp;
use serde_json::{Value, json};

use super::world::{self, seconds_between};
use crate::support::ids::manage::{
    BOSS_ACCOUNT, DEV_ACCOUNT, DEV_DEFAULT_APP, GATEWAY_APP, GUEST_ACCOUNT, PLANNER_APP, ROOT_ACCOUNT,
};
use crate::support::{TestApp, eventually};

const KEYS: &str = formatcp!("/applications/{PLANNER_APP}/keys/production");
const TOKENS: &str = formatcp!("/applications/{PLANNER_APP}/tokens");

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

async fn token_for(app: &TestApp, pair: &Value) -> String {
    app.ask_with_secret(text(&pair["consumer_key"]), text(&pair["consumer_secret"])).await.token()
}

#[tokio::test]
async fn the_default_application_stays_and_names_are_unique_per_owner() {
    let app = world::start_with(&["--max-per-account", "3"]).await;
    let dev = app.sign_in("dev").await;
    let root = app.sign_in("root").await;
    dev.delete(formatcp!("/applications/{DEV_DEFAULT_APP}")).await.assert_errors(409, &["wrong_state"]);
    dev.patch(formatcp!("/applications/{DEV_DEFAULT_APP}"), json!({"name": "other"}))
        .await
        .assert_errors(409, &["name wrong_state"]);
    root.patch(formatcp!("/applications/{DEV_DEFAULT_APP}"), json!({"owner_id": GUEST_ACCOUNT}))
        .await
        .assert_errors(409, &["owner_id wrong_state"]);
    dev.post("/applications", json!({"name": "PLANNER"})).await.assert_errors(409, &["name taken"]);
    dev.post("/applications", json!({"name": "gateway"})).await.data();
    root.patch(formatcp!("/applications/{GATEWAY_APP}"), json!({"owner_id": DEV_ACCOUNT}))
        .await
        .assert_errors(409, &["name taken"]);
    dev.post("/applications", json!({"name": "fourth"})).await.assert_errors(409, &["limit_reached"]);
}

#[tokio::test]
async fn only_an_admin_moves_an_application_and_an_owner_cannot_leave_the_organization_with_it() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let boss = app.sign_in("boss").await;
    let root = app.sign_in("root").await;
    dev.patch(
        formatcp!("/applications/{PLANNER_APP}"),
        json!({"owner_id": ROOT_ACCOUNT, "organization": null}),
    )
    .await
    .assert_errors(403, &["owner_id forbidden", "organization forbidden"]);
    boss.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"owner_id": BOSS_ACCOUNT}))
        .await
        .assert_errors(403, &["owner_id forbidden"]);
    root.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"owner_id": 99}))
        .await
        .assert_errors(400, &["owner_id unknown_reference"]);

    let token = app.token("planner", "scope=read write").await;
    root.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"owner_id": GUEST_ACCOUNT})).await.data();
    assert_eq!(app.introspect("planner", &token).await.field("scope"), "read");
    assert_eq!(dev.get(formatcp!("/applications/{PLANNER_APP}")).await.status, 404);
    assert_eq!(
        boss.get(formatcp!("/applications?organization=transit&owner_id={GUEST_ACCOUNT}")).await.column("id"),
        json!([6])
    );
    assert_eq!(
        boss.patch(formatcp!("/applications/{PLANNER_APP}"), json!({"organization": null})).await.data()["organization"],
        json!(null)
    );
}

#[tokio::test]
async fn deleting_a_key_pair_or_an_application_ends_its_cached_tokens_before_the_answer() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    dev.post(KEYS, json!({})).await.assert_errors(409, &["taken"]);
    let mut pair = dev.get(KEYS).await.data();
    for path in [KEYS, formatcp!("/applications/{PLANNER_APP}")] {
        let token = token_for(&app, &pair).await;
        assert!(app.is_active("gateway", &token).await);
        assert_eq!(dev.delete(path).await.status, 204);
        assert!(!app.is_active("gateway", &token).await);
        assert_eq!(
            app.ask_with_secret(text(&pair["consumer_key"]), text(&pair["consumer_secret"])).await.status,
            401
        );
        if path == KEYS {
            pair = dev.post(KEYS, json!({})).await.data();
            assert_eq!(dev.get(KEYS).await.data(), pair);
        }
    }
}

#[tokio::test]
async fn without_an_overlap_the_old_secret_and_its_tokens_end_at_once() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let old = app.token("planner", "").await;
    let pair = dev.post(&format!("{KEYS}/rotate"), json!({})).await.data();
    assert_eq!(json!([pair["consumer_key"], pair["previous"]]), json!(["planner", null]));
    assert!(app.ask("planner", "").await.status == 401);
    assert!(!app.is_active("gateway", &old).await);
    assert!(app.is_active("gateway", &token_for(&app, &pair).await).await);
}

#[tokio::test]
async fn during_an_overlap_both_secrets_work_and_show_when_they_were_last_used() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let rotate = async |overlap| dev.post(&format!("{KEYS}/rotate"), json!({"overlap": overlap})).await;
    rotate("90.00:00:01").await.assert_errors(400, &["overlap invalid"]);
    let pair = rotate("00:10:00").await.data();
    assert_eq!(
        json!([pair["last_used_at"], pair["previous"]["last_used_at"], pair["previous"]["consumer_secret"]]),
        json!([null, null, "planner-secret"])
    );

    let old = app.token("planner", "").await;
    app.advance(599);
    let new = token_for(&app, &pair).await;
    eventually("both uses show", async || dev.get(KEYS).await.data()["last_used_at"].is_string()).await;
    let shown = dev.get(KEYS).await.data();
    assert_eq!(seconds_between(&shown["previous"]["last_used_at"], &shown["last_used_at"]), 599);
    assert!(app.is_active("gateway", &old).await);

    app.advance(1);
    assert!(app.ask("planner", "").await.status == 401);
    assert!(!app.is_active("gateway", &old).await);
    assert_eq!(dev.get(KEYS).await.data()["previous"], json!(null));

    let second = rotate("01:00:00").await.data();
    assert!(app.is_active("gateway", &new).await);
    rotate("01:00:00").await.data();
    assert!(!app.is_active("gateway", &new).await);
    let token = token_for(&app, &second).await;
    assert_eq!(dev.delete(&format!("{KEYS}/previous")).await.status, 204);
    assert!(!app.is_active("gateway", &token).await);
}

#[tokio::test]
async fn live_tokens_are_listed_and_revoked_one_or_all() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let sandbox = token_for(
        &app,
        &dev.post(formatcp!("/applications/{PLANNER_APP}/keys/sandbox"), json!({})).await.data(),
    )
    .await;
    let read = app.token("planner", "scope=read").await;
    let write = app.token("planner", "scope=write").await;
    app.token("planner", "validity_period=1").await;
    let others = app.token("gateway", "").await;
    app.advance(1);

    let list = dev.get(TOKENS).await;
    assert_eq!(
        (list.column("scopes"), list.column("key_type")),
        (json!([["write"], ["read"], []]), json!(["production", "production", "sandbox"]))
    );
    assert!(!list.text.contains(&read));
    let one = format!("{TOKENS}/{}", list.data()[1]["id"]);
    assert_eq!(dev.get(&one).await.data()["access_token"], read);
    assert_eq!(
        [dev.delete(&one).await.status, dev.delete(&one).await.status, dev.get(&one).await.status],
        [204, 204, 404]
    );
    assert!(!app.is_active("planner", &read).await);
    assert!(app.is_active("planner", &write).await);

    let theirs = format!(
        "{TOKENS}/{}",
        app.sign_in("ops").await.get(formatcp!("/applications/{GATEWAY_APP}/tokens")).await.data()[0]["id"]
    );
    assert_eq!([dev.get(&theirs).await.status, dev.delete(&theirs).await.status], [404, 204]);

    dev.delete(&format!("{TOKENS}?key_type=production")).await.data();
    assert!(!app.is_active("planner", &write).await);
    assert!(app.is_active("planner", &sandbox).await);
    dev.delete(TOKENS).await.data();
    assert!(!app.is_active("planner", &sandbox).await);
    assert!(app.is_active("gateway", &others).await);
    assert_eq!(dev.get(TOKENS).await.data(), json!([]));
    assert!(app.is_active("planner", &app.token("planner", "scope=write").await).await);
    assert_eq!(dev.get(KEYS).await.data()["consumer_secret"], "planner-secret");
}

#[tokio::test]
async fn a_test_token_revokes_the_one_that_it_replaces_even_if_that_is_gone() {
    let app = world::start().await;
    let dev = app.sign_in("dev").await;
    let running = app.token("planner", "").await;
    let first = dev.post(TOKENS, json!({})).await.data();
    let second = dev.post(TOKENS, json!({"scopes": ["write", "export"], "validity": -1})).await.data();
    assert_eq!(
        json!([second["scopes"], second["format"], second["test"]]),
        json!([["write"], "opaque", true])
    );
    assert_eq!(seconds_between(&second["issued_at"], &second["expires_at"]), 3_153_600_000);
    assert!(!app.is_active("planner", text(&first["access_token"])).await);
    assert!(app.is_active("planner", text(&second["access_token"])).await);

    app.revoke("planner", text(&second["access_token"])).await;
    assert_eq!(dev.post(TOKENS, json!({"replaces": second["id"], "validity": "00:01:00"})).await.status, 201);
    assert_eq!(app.token("planner", "").await, running);
    let running_id = dev.get(TOKENS).await.data()[1]["id"].clone();
    dev.post(TOKENS, json!({"replaces": running_id})).await.data();
    assert_eq!(dev.get(TOKENS).await.column("test"), json!([true]));
    dev.post(TOKENS, json!({"key_type": "sandbox"})).await.assert_errors(409, &["key_type wrong_state"]);
}
