use const_format::formatcp;
use serde_json::json;

use super::world::{self, WORLD};
use crate::support::ids::manage::{DEV_ACCOUNT, PLANNER_APP, PLANNER_TO_TIMETABLE};
use crate::support::{Home, edit};

#[tokio::test]
async fn the_trail_says_who_changed_what_and_when_and_is_filtered_by_each() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let dev = app.sign_in("dev").await;
    let key = dev.make_key("management").await;
    app.advance(10);
    let changed = app
        .with_key(&key)
        .patch(formatcp!("/applications/{PLANNER_APP}"), json!({"name": "finder", "token_reuse": false}))
        .await
        .data();
    app.advance(10);
    app.sign_in("ops").await.patch("/apis/timetable", json!({"version": "2"})).await.data();

    let events = root.get("/audit?object_type=application&object_id=6").await;
    let expected = json!({
        "id": events.data()[0]["id"], "at": changed["updated_at"], "door": "management_api", "actor_id": DEV_ACCOUNT, "actor_key_id": key["id"],
        "action": "update", "object_type": "application", "object_id": "6", "fields": ["name", "token_reuse"],
    });
    assert_eq!(
        (events.data()[0].clone(), events.column("door")),
        (expected, json!(["management_api", "catalog"]))
    );
    assert_eq!(
        root.get("/audit?object_type=api&object_id=Timetable").await.column("actor_id"),
        json!([3, null])
    );
    assert_eq!(
        root.get(formatcp!("/audit?actor_id={DEV_ACCOUNT}")).await.column("object_type"),
        json!(["application", "api_key"])
    );
    assert_eq!(
        root.get(&format!("/audit?actor_key_id={}", key["id"])).await.column("object_id"),
        json!(["6"])
    );
    let at = changed["updated_at"].as_str().unwrap().replace('Z', "+00:00");
    assert_eq!(root.get(&format!("/audit?since={at}")).await.column("object_id"), json!(["timetable", "6"]));
    assert_eq!(
        root.get(&format!("/audit?until={at}&actor_id={DEV_ACCOUNT}")).await.column("object_type"),
        json!(["api_key"])
    );

    app.signing_keys(&["rotate"]).await;
    assert_eq!(
        root.get("/audit?object_type=signing_key").await.column("door"),
        json!(["command_line", "server"])
    );
}

#[tokio::test]
async fn everyone_reads_only_their_own_changes_and_those_to_what_they_manage() {
    let app = world::start().await;
    let visible = async |username, kind| {
        app.sign_in(username).await.get(&format!("/audit?object_type={kind}")).await.column("object_id")
    };
    assert_eq!(
        [visible("guest", "subscription").await, visible("guest", "account").await],
        [json!([]), json!(["5"])]
    );
    assert_eq!(
        [visible("ops", "subscription").await, visible("dev", "subscription").await],
        [json!(["1"]), json!(["1"])]
    );
    assert_eq!(
        [visible("ops", "key_pair").await, visible("boss", "key_pair").await],
        [json!(["2"]), json!(["1"])]
    );
}

#[tokio::test]
async fn no_secret_reaches_the_trail_or_the_log() {
    let home = Home::new();
    home.write("catalog.toml", edit(WORLD, "planner-secret", "imported-secret"));
    let mut server = home.serve(&["--apply", "catalog.toml", "--log-level", "debug"]).await;
    let root = server.sign_in("root").await;
    let boss = server.sign_in("boss").await;
    let key = super::integration_keys::make(&boss, json!({})).await.data();
    let link =
        root.post("/accounts", json!({"username": "ann"})).await.data()["password_link"]["url"].clone();
    let token = super::links::token_in(link.as_str().unwrap(), &server.base);
    server.get(&format!("/portal/set-password?token={token}")).await;
    server.try_sign_in("root-password", "root").await;
    let secrets = [
        json!(token),
        json!(server.sign_in_with_key(&key).await.authorization.unwrap().rsplit('.').next()),
        key["key"].clone(),
        boss.post(formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({})).await.data()["consumer_secret"]
            .clone(),
        boss.post(formatcp!("/applications/{PLANNER_APP}/tokens"), json!({})).await.data()["access_token"].clone(),
        boss.post(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}/key"), json!({})).await.data()["key"].clone(),
        json!("root-password"),
        json!("imported-secret"),
    ];
    let trail = root.get("/audit?page_size=200").await.text;
    server.stop().await;
    let everything = format!(
        "{trail}{}{}",
        server.log(),
        home.dump().await.concat()
            + &String::from_utf8_lossy(
                &std::fs::read(home.path("keyward-data/keyward.db")).unwrap_or_default()
            )
    );
    assert!(everything.contains("consumer_secret"));
    assert!(everything.contains("/api/v2/account/auth"));
    for secret in secrets {
        assert!(!everything.contains(secret.as_str().unwrap()), "{secret}");
    }
}
