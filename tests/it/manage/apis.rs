//! APIs and their profiles.

use const_format::formatcp;
use serde_json::json;

use super::world;
use crate::support::ids::manage::{
    GATEWAY_APP, GUEST_ACCOUNT, PLANNER_APP, PLANNER_TO_TIMETABLE, TIMETABLE_SILVER_PROFILE,
};

#[tokio::test]
async fn an_api_is_seen_by_its_managers_and_once_published_by_the_roles_that_it_names() {
    let app = world::start().await;
    let guest = app.sign_in("guest").await;
    let dev = app.sign_in("dev").await;
    let ops = app.sign_in("ops").await;
    let made = guest
        .post(
            "/apis",
            json!({"id": "Maps", "documentation": "# Maps\r\n<b>", "endpoints": ["https://maps.example/"]}),
        )
        .await
        .data();
    assert_eq!(
        json!([made["status"], made["context"], made["url"], made["documentation"]]),
        json!(["created", "/gk/Maps", "http://keyward.example/gk/Maps", "# Maps\n<b>"])
    );
    for (change, seen) in [
        (json!({}), [false, false]),
        (json!({"status": "published"}), [true, true]),
        (json!({"visible_to": ["Editor"]}), [true, false]),
        (json!({"status": "deprecated"}), [true, false]),
        (json!({"status": "retired"}), [false, false]),
    ] {
        guest.patch("/apis/maps", change.clone()).await.data();
        for (user, seen) in [&dev, &ops].into_iter().zip(seen) {
            assert_eq!(
                user.get("/apis?q=maps").await.json["pagination"]["total"],
                u8::from(seen),
                "{change}"
            );
            assert_eq!(
                [user.get("/apis/maps").await.status, user.delete("/apis/maps").await.status],
                if seen { [200, 403] } else { [404, 404] }
            );
        }
    }
    assert_eq!(guest.get("/apis?managed=true").await.column("id"), json!(["Maps"]));
    assert_eq!(
        guest.get("/apis?status=published").await.column("id"),
        json!(["timetable", "fares", "hello"])
    );
}

#[tokio::test]
async fn strangers_see_neither_endpoints_nor_usernames() {
    let app = world::start().await;
    let seen = app.sign_in("guest").await.get("/apis/timetable").await;
    assert_eq!(seen.data()["owner"], json!({"id": 3, "display_name": "Operations"}));
    assert!(!seen.text.contains("9001"), "{}", seen.text);
    assert!(!seen.text.contains("\"ops\""), "{}", seen.text);
    let ops = app.sign_in("ops").await;
    assert_eq!(ops.get("/apis/timetable").await.data()["endpoints"], json!(["http://127.0.0.1:9001"]));
    assert_eq!(
        ops.get(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}")).await.data()["application"],
        json!({"id": 6, "name": "planner", "owner": {"id": 4, "display_name": null}})
    );
}

#[tokio::test]
async fn only_a_publisher_chooses_contexts_and_scope_names_and_neither_may_clash() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let boss = app.sign_in("boss").await;
    let chosen =
        json!({"id": "maps", "context": "/maps", "scopes": [{"name": "gk_maps_tiles"}, {"name": "tiles"}]});
    ops.post("/apis", chosen.clone())
        .await
        .assert_errors(403, &["context forbidden", "scopes[1].name forbidden"]);
    boss.post("/apis", chosen).await.data();
    ops.patch("/apis/timetable", json!({"scopes": [{"name": "read"}, {"name": "gk_timetable"}]}))
        .await
        .data();

    let change = |body| boss.patch("/apis/maps", body);
    change(json!({"context": "/Hello", "scopes": [{"name": "a"}, {"name": "read"}]}))
        .await
        .assert_errors(409, &["context taken"]);
    change(json!({"context": "/api/v2/x", "scopes": [{"name": "device_1"}, {"name": "gk_fares"}], "resources": [{"method": "GET", "path": "/", "scope": "tiles"}]}))
        .await
        .assert_errors(400, &["context invalid", "scopes[0].name invalid", "scopes[1].name invalid", "resources[0].scope invalid"]);
    change(json!({"scopes": [{"name": "a"}, {"name": "a"}], "resources": [{"method": "GET", "path": "/{a}"}, {"method": "get", "path": "/{b}"}]}))
        .await
        .assert_errors(400, &["scopes[1].name invalid", "resources[1].path invalid"]);
    change(json!({"id": "atlas"})).await.assert_errors(400, &["id invalid"]);
}

#[tokio::test]
async fn an_endpoint_records_the_standing_of_whoever_set_it() {
    let app = world::start().await;
    let urls = ["http://127.0.0.1:9001", "https://a.example", "https://b.example"];
    app.sign_in("ops").await.patch("/apis/timetable", json!({"endpoints": urls[..2]})).await.data();
    app.sign_in("root").await.patch("/apis/timetable", json!({"endpoints": urls})).await.data();
    assert_eq!(
        app.home.query("SELECT concat_ws(' ', standing, set_by_id) FROM endpoint").await,
        ["operator", "account 3", "operator 1"]
    );
}

#[tokio::test]
async fn a_deleted_apis_id_is_kept_for_its_last_owner_and_brings_no_client_back() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let guest = app.sign_in("guest").await;
    let token = app.token("planner", "scope=read").await;
    guest.post("/apis", json!({"id": "TIMETABLE"})).await.assert_errors(409, &["id taken"]);
    assert_eq!(ops.delete("/apis/timetable").await.status, 204);
    assert_eq!(app.introspect("planner", &token).await.field("scope"), "am_application_scope default");

    guest.post("/apis", json!({"id": "Timetable"})).await.assert_errors(409, &["id taken"]);
    ops.post("/apis", json!({"id": "timetable", "status": "published"})).await.data();
    assert!(!app.is_active("gateway", &token).await);
    assert_eq!(ops.get("/subscriptions").await.data(), json!([]));
    ops.delete("/apis/timetable").await;
    assert_eq!(
        app.sign_in("root")
            .await
            .post("/apis", json!({"id": "timetable", "owner_id": GUEST_ACCOUNT}))
            .await
            .data()["owner"]["id"],
        5
    );
}

#[tokio::test]
async fn only_the_apis_managers_grant_introspection() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let token = app.token("planner", "").await;
    assert_eq!(ops.delete(formatcp!("/apis/timetable/introspectors/{GATEWAY_APP}")).await.status, 204);
    assert!(!app.is_active("gateway", &token).await);
    assert_eq!(
        ops.patch(formatcp!("/applications/{GATEWAY_APP}"), json!({"introspects": ["timetable"]}))
            .await
            .data()["introspects"],
        json!([])
    );
    assert_eq!(
        ops.put(formatcp!("/apis/timetable/introspectors/{GATEWAY_APP}"), json!({})).await.status,
        204
    );
    assert!(app.is_active("gateway", &token).await);
}

#[tokio::test]
async fn an_api_with_profiles_has_exactly_one_default_and_every_subscription_has_one() {
    let app = world::start().await;
    let ops = app.sign_in("ops").await;
    let dev = app.sign_in("dev").await;
    let subscription =
        dev.post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "fares"})).await.data();
    assert_eq!(subscription["profile"], json!(null));

    let first = ops
        .post("/apis/fares/profiles", json!({"name": "Basic", "minute": 5, "default": false}))
        .await
        .data();
    assert_eq!(dev.get(&format!("/subscriptions/{}", subscription["id"])).await.data()["profile"], "Basic");
    ops.post("/apis/fares/profiles", json!({"name": "BASIC", "month": -1}))
        .await
        .assert_errors(400, &["name taken", "month invalid"]);
    let second = ops.post("/apis/fares/profiles", json!({"name": "Plus"})).await.data();
    let [first, second] = [first, second].map(|profile| format!("/apis/fares/profiles/{}", profile["id"]));
    assert_eq!(dev.get("/apis/fares/profiles").await.column("default"), json!([true, false]));

    ops.patch(&first, json!({"default": false})).await.assert_errors(409, &["default wrong_state"]);
    ops.patch(&second, json!({"default": true})).await.data();
    assert_eq!(dev.get("/apis/fares/profiles").await.column("default"), json!([false, true]));
    for path in [&first, &second] {
        ops.delete(path).await.assert_errors(409, &["in_use"]);
    }
    assert_eq!(ops.patch(&first, json!({"minute": null})).await.data()["minute"], json!(null));
    assert_eq!(ops.get(formatcp!("/apis/fares/profiles/{TIMETABLE_SILVER_PROFILE}")).await.status, 404);
}
