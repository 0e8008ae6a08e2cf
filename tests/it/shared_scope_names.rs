//! Two APIs with a scope of one name. A JWT never overstates to a validator that sees only the JWT.

use serde_json::{Value, json};

use crate::support::{TestApp, claims, edit};

const CATALOG: &str = r#"
accounts = [{ username = "ops", password = "ops-password", roles = ["publisher"] }]

[[apis]]
id = "open"
owner = "ops"
scopes = [{ name = "read" }, { name = "off_admin" }]
resources = [{ method = "GET", path = "/read", scope = "read" }, { method = "GET", path = "/any" }]

[[apis]]
id = "off"
owner = "ops"
scopes = [{ name = "read", needs_approval = true }, { name = "write" }]
resources = [
  { method = "GET", path = "/read", scope = "read" },
  { method = "GET", path = "/write", scope = "write" },
  { method = "GET", path = "/any" },
]

[[applications]]
name = "client"
owner = "ops"
subscriptions = [{ api = "open" }, { api = "off" }]
keys = [{ type = "production", consumer_key = "client", consumer_secret = "client-secret" }]

[[applications]]
name = "guard"
owner = "ops"
introspects = ["off"]
keys = [{ type = "production", consumer_key = "guard", consumer_secret = "guard-secret" }]
"#;

async fn start() -> TestApp {
    TestApp::with(CATALOG, &["--signing-algorithm", "ES256"]).await
}

async fn verdict(app: &TestApp, path: &str, token: &str) -> u16 {
    app.check("GET", &format!("/gk/{path}"), &[&format!("authorization: Bearer {token}")]).await.status
}

fn scope_and_audience(state: &Value) -> Value {
    json!([state["scope"], state["aud"]])
}

#[tokio::test]
async fn each_grant_holds_at_its_own_api_and_aud_leaves_out_the_one_that_refused() {
    let app = start().await;
    let token = app.token("client", "scope=read write").await;
    assert_eq!(scope_and_audience(&claims(&token)), json!(["read write", ["open"]]));
    for (path, status) in [("open/read", 200), ("off/read", 403), ("off/write", 200)] {
        assert_eq!(verdict(&app, path, &token).await, status, "{path}");
    }
    let checked = app.check("GET", "/gk/off/any", &[&format!("authorization: Bearer {token}")]).await;
    assert_eq!(checked.header("x-keyward-scopes"), "write");
    assert_eq!(
        scope_and_audience(&app.introspect("guard", &token).await.json),
        json!(["write", ["off", "open"]])
    );
    assert_eq!(
        scope_and_audience(&app.introspect("client", &token).await.json),
        json!(["read write", ["open"]])
    );

    let offline = app.token("client", "scope=read write&resource=http://keyward.example/gk/off").await;
    assert_eq!(app.verify(&offline, "off").await.unwrap()["scope"], "write");

    // An approval holds for tokens from then on.
    app.apply(&edit(CATALOG, r#"{ api = "off" }"#, r#"{ api = "off", approved_scopes = ["read"] }"#)).await;
    assert_eq!(verdict(&app, "off/read", &token).await, 403);
    let next = app.token("client", "scope=read write").await;
    assert_eq!(claims(&next)["aud"], json!(["off", "open"]));
    assert_eq!(verdict(&app, "off/read", &next).await, 200);
}

#[tokio::test]
async fn a_jwt_is_refused_where_its_name_is_defined_later_and_nowhere_else() {
    let app = start().await;
    let ops = app.sign_in("ops").await;
    let jwt = app.token("client", "scope=off_admin").await;
    let second = app.token("client", "scope=off_admin device_1").await;
    let opaque = app.token("client", "scope=off_admin&validity_period=9999").await;
    let for_open = app.token("client", "scope=off_admin&audience=open").await;
    let without = app.token("client", "scope=write").await;

    let scopes = json!([{"name": "read"}, {"name": "write"}, {"name": "off_admin"}]);
    let resources =
        json!([{"method": "GET", "path": "/admin", "scope": "off_admin"}, {"method": "GET", "path": "/any"}]);
    let changed = ops.patch("/apis/off", json!({"scopes": scopes, "resources": resources})).await.data();
    assert_eq!(changed["outdated_jwts"], 2);
    assert!(changed["warnings"][0].as_str().unwrap().starts_with("2 live JWTs"));

    for (token, at_off) in [(&jwt, 401), (&second, 401), (&opaque, 200), (&for_open, 403), (&without, 200)] {
        assert_eq!(
            [verdict(&app, "off/any", token).await, verdict(&app, "open/any", token).await],
            [at_off, 200]
        );
    }
    assert_eq!(verdict(&app, "off/admin", &opaque).await, 403);
    assert!(!app.is_active("guard", &jwt).await);
    let next = app.token("client", "scope=off_admin").await;
    assert_ne!(next, jwt);
    assert_eq!(verdict(&app, "off/admin", &next).await, 200);
}

#[tokio::test]
async fn deleting_a_scope_does_not_free_its_name_for_the_jwts_that_carry_it() {
    let app = start().await;
    let jwt = app.token("client", "scope=off_admin").await;
    let without = edit(CATALOG, r#", { name = "off_admin" }"#, "");
    app.apply(&without).await;
    let moved = edit(&without, r#"{ name = "write" }"#, r#"{ name = "write" }, { name = "off_admin" }"#);
    let run = app.home.try_apply(moved).await;
    assert!(format!("{run:?}").contains("the API off: 1 live JWT carries"), "{run:?}");
    app.catch_up().await;
    assert_eq!([verdict(&app, "off/any", &jwt).await, verdict(&app, "open/any", &jwt).await], [401, 200]);
}

#[tokio::test]
async fn a_jwt_that_lives_longer_than_an_api_allows_is_not_for_it() {
    let app = start().await;
    app.apply(&edit(CATALOG, "id = \"off\"\n", "id = \"off\"\nmax_jwt_validity = 600\n")).await;
    assert_eq!(app.sign_in("ops").await.get("/apis/off").await.data()["max_jwt_validity"], "00:10:00");
    for (seconds, audience) in [(600, json!(["off", "open"])), (601, json!(["open"]))] {
        let token = app.token("client", &format!("scope=write&validity_period={seconds}")).await;
        assert_eq!(claims(&token)["aud"], audience);
        assert_eq!(verdict(&app, "off/write", &token).await, 200);
    }
}

#[tokio::test]
async fn a_dataporten_client_keeps_the_api_that_its_name_meant() {
    let app = crate::manage::world::start().await;
    let dev = app.sign_in("dev").await;
    let client = dev.client("example", &["read"]).await;
    let other = json!({"id": "other", "status": "published", "scopes": [{"name": "read"}]});
    app.sign_in("boss").await.post("/apis", other).await.data();
    for (names, apis) in
        [(json!(["read"]), json!(["timetable"])), (json!(["gk_other", "read"]), json!(["other"]))]
    {
        let path = format!("/clientadm/clients/{}", client["id"].as_str().unwrap());
        let request = dev
            .request_at(reqwest::Method::PATCH, &path)
            .json(&json!({"scopes": [], "scopes_requested": names}));
        assert_eq!(crate::support::Answer::to(request).await.status, 200);
        let subscriptions =
            dev.get(&format!("/subscriptions?application_id={}", client["id"].as_str().unwrap())).await;
        assert_eq!(subscriptions.column("api"), apis);
    }
}
