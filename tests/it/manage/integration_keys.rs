use const_format::formatcp;
use serde_json::{Value, json};

use super::world::{self, User};
use crate::support::Answer;
use crate::support::ids::manage::{
    BOSS_ACCOUNT, PLANNER_APP, PLANNER_TO_TIMETABLE, ROOT_ACCOUNT, ROOT_DEFAULT_APP,
};

pub const ALL_MODULES: [&str; 7] =
    ["apis", "profiles", "applications", "keys", "subscriptions", "organizations", "audit"];

pub async fn make(maker: &User, more: Value) -> Answer {
    let mut body =
        json!({"kind": "integration", "name": "sync", "organization": "transit", "modules": ALL_MODULES});
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    maker.post("/api-keys", body).await
}

#[tokio::test]
async fn only_an_organizations_administrator_makes_one_and_gives_it_no_role_that_they_lack() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let root = app.sign_in("root").await;
    make(&app.sign_in("dev").await, json!({})).await.assert_errors(403, &["organization forbidden"]);
    make(&app.sign_in("guest").await, json!({}))
        .await
        .assert_errors(400, &["organization unknown_reference"]);
    make(&boss, json!({"roles": ["publisher", "editor", "integration"]}))
        .await
        .assert_errors(403, &["roles[1] forbidden"]);
    make(&root, json!({"roles": ["ADMIN"]})).await.assert_errors(403, &["roles[0] forbidden"]);
    make(&boss, json!({"modules": [], "sites": ["hello"]}))
        .await
        .assert_errors(400, &["modules required", "sites[0] unknown_reference"]);

    let key = make(&root, json!({"roles": ["editor"]})).await.data();
    assert_eq!(boss.get(&format!("/api-keys/{}", key["id"])).await.status, 200);
    boss.get(&format!("/api-keys/{}/secret", key["id"])).await.assert_errors(403, &["forbidden"]);
    assert!(!app.with_key(&key).is_signed_in().await);
}

#[tokio::test]
async fn a_key_acts_only_inside_its_organization_even_if_an_admin_made_it() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let outside =
        root.post("/subscriptions", json!({"application_id": PLANNER_APP, "api": "hello"})).await.data();
    let key = app.sign_in_with_key(&make(&root, json!({"roles": ["publisher"]})).await.data()).await;
    assert_eq!(key.get("/apis").await.column("id"), json!(["timetable", "fares"]));
    assert_eq!(key.get("/applications").await.column("id"), json!([6]));
    assert_eq!(key.get("/subscriptions").await.column("id"), json!([1]));
    assert_eq!(key.get("/organizations").await.column("id"), json!(["transit"]));
    assert_eq!(key.get("/audit?object_type=subscription").await.column("object_id"), json!(["1"]));
    for path in [
        "/apis/hello",
        formatcp!("/applications/{ROOT_DEFAULT_APP}"),
        "/organizations/rival",
        &format!("/subscriptions/{}", outside["id"]),
    ] {
        assert_eq!(key.get(path).await.status, 404, "{path}");
    }

    // Its secret would call Hello.
    key.get(formatcp!("/applications/{PLANNER_APP}/keys/production"))
        .await
        .assert_errors(403, &["forbidden"]);

    let made = key.post("/applications", json!({"name": "own"})).await.data();
    assert_eq!(json!([made["owner"], made["organization"]]), json!([null, "transit"]));
    key.post("/subscriptions", json!({"application_id": made["id"], "api": "hello"}))
        .await
        .assert_errors(400, &["api unknown_reference"]);
    key.patch(
        &format!("/applications/{}", made["id"]),
        json!({"owner_id": ROOT_ACCOUNT, "organization": null}),
    )
    .await
    .assert_errors(403, &["owner_id forbidden", "organization forbidden"]);
    let api = key.post("/apis", json!({"id": "maps", "endpoints": ["https://maps.example"]})).await.data();
    assert_eq!(
        (&api["organization"], app.home.query("SELECT standing FROM endpoint WHERE url LIKE '%maps%'").await),
        (&json!("transit"), vec!["account".to_owned()])
    );
}

#[tokio::test]
async fn modules_and_sites_narrow_a_key() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let key = async |more| app.sign_in_with_key(&make(&boss, more).await.data()).await;

    let profiles = key(json!({"modules": ["profiles"]})).await;
    assert_eq!(profiles.post("/apis/fares/profiles", json!({"name": "a"})).await.status, 201);
    for path in
        ["/apis/fares", "/subscriptions", formatcp!("/applications/{PLANNER_APP}/keys/production"), "/audit"]
    {
        profiles.get(path).await.assert_errors(403, &["forbidden"]);
    }
    key(json!({"roles": []})).await.get("/subscriptions").await.assert_errors(403, &["forbidden"]);

    let fares = key(json!({"sites": ["Fares"], "roles": ["publisher"]})).await;
    assert_eq!(
        (fares.get("/apis").await.column("id"), fares.get("/subscriptions").await.data()),
        (json!(["fares"]), json!([]))
    );
    assert_eq!(
        [
            fares.get("/apis/timetable/profiles").await.status,
            fares.get(formatcp!("/subscriptions/{PLANNER_TO_TIMETABLE}")).await.status
        ],
        [404, 404]
    );
    // The application's secret would call the timetable.
    fares
        .get(formatcp!("/applications/{PLANNER_APP}/keys/production"))
        .await
        .assert_errors(403, &["forbidden"]);
    fares.post("/apis", json!({"id": "maps"})).await.assert_errors(403, &["forbidden"]);
    boss.delete("/apis/fares").await.data();
    assert_eq!(fares.get("/apis").await.data(), json!([]));
}

#[tokio::test]
async fn a_keys_sessions_end_with_the_key_and_with_its_makers_standing() {
    let app = world::start().await;
    let root = app.sign_in("root").await;
    let boss = app.sign_in("boss").await;
    let key = make(&boss, json!({"roles": ["publisher", "Integration"]})).await.data();
    let revoked = app.sign_in_with_key(&key).await;
    root.post(&format!("/api-keys/{}/revoke", key["id"]), json!({})).await.data();
    assert_eq!(app.try_key(&key).await.status, 401);
    root.post(&format!("/api-keys/{}/restore", key["id"]), json!({})).await.data();
    assert_eq!(revoked.get("/apis").await.status, 401);

    let session = app.sign_in_with_key(&key).await;
    assert_eq!(session.patch("/apis/fares", json!({"name": "a"})).await.status, 200);
    root.patch(formatcp!("/accounts/{BOSS_ACCOUNT}"), json!({"roles": []})).await.data();
    assert_eq!(
        [session.patch("/apis/fares", json!({"name": "b"})).await.status, session.get("/apis").await.status],
        [403, 200]
    );
    root.put(formatcp!("/organizations/transit/members/{BOSS_ACCOUNT}"), json!({"admin": false}))
        .await
        .data();
    assert_eq!([session.get("/apis").await.status, app.try_key(&key).await.status], [401, 401]);
}
