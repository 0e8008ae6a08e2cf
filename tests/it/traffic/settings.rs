//! An API's settings for traffic, in each interface.

use serde_json::json;

use crate::gateway::world::World;

const OPEN: &str = "id = \"open\"";

#[tokio::test]
async fn what_the_catalog_states_is_in_the_api_the_portal_and_the_export() {
    let world = World::start().await;
    let lines = [
        "protocol = \"grpc\"",
        "upstream_http2 = true",
        "upstream_timeout = 90",
        "health_check = { from_root = true, interval = 5, path = \"/a.B/Up\" }",
        "api_key_in = []",
        "allow_encoded_slashes = true",
        "allow_irregular_paths = true",
    ];
    world.edit(OPEN, &format!("{OPEN}\ncontext = \"/demo.Echo\"\n{}", lines.join("\n"))).await;
    let root = world.sign_in("root").await;
    let shown = root.get("/apis/open").await.data();
    assert_eq!(shown["upstream_timeout"], "00:01:30");
    assert_eq!(shown["health_check"], json!({"path": "/a.B/Up", "interval": "00:00:05", "from_root": true}));

    root.put("/apis/open", shown).await.data();
    let page = world.at_portal("root").await.open("publishing/apis/open/endpoints").await;
    let page = page.submit("Save", &[]).await.succeeded();
    let export = world.home.run(&["export"]).await.ok();
    assert!(export.contains(&lines.join("\n")), "{export}");

    let changes =
        [("api_key_in", "Header: apikey\r\nquery:apikey"), ("health_check", ""), ("upstream_timeout", "5s")];
    page.submit("Save", &changes).await.succeeded();
    let shown = root.get("/apis/open").await.data();
    assert_eq!(
        json!([shown["api_key_in"], shown["health_check"], shown["upstream_timeout"]]),
        json!([["header:apikey", "query:apikey"], null, "00:00:05"])
    );
    let default = json!(["header:X-API-Key", "query:key", "query:authkey"]);
    assert_eq!(world.sign_in("dev").await.get("/apis/timetable").await.data()["api_key_in"], default);
}

#[tokio::test]
async fn a_setting_that_cannot_work_is_refused_by_name() {
    let world = World::start().await;
    let root = world.sign_in("root").await;
    let get = json!([{"method": "GET", "path": "/Say"}]);
    for (fields, field) in [
        (json!({"api_key_in": ["apikey"]}), "api_key_in[0]"),
        (json!({"api_key_in": ["query:a", "header:X_Keyward_User"]}), "api_key_in[1]"),
        (json!({"api_key_in": ["header:X-Request-Id"]}), "api_key_in[0]"),
        (json!({"api_key_in": vec!["query:a"; 17]}), "api_key_in"),
        (json!({"upstream_timeout": 0}), "upstream_timeout"),
        (json!({"upstream_timeout": "00:00:01.5"}), "upstream_timeout"),
        (json!({"health_check": {"path": "health"}}), "health_check.path"),
        (json!({"health_check": {"path": "/../admin"}}), "health_check.path"),
        (json!({"health_check": {"path": "/a", "interval": -1}}), "health_check.interval"),
        (json!({"protocol": "grpc"}), "protocol"),
        (json!({"protocol": "grpc", "context": "/demo.Echo", "resources": get}), "protocol"),
    ] {
        root.patch("/apis/open", fields).await.assert_errors(400, &[&format!("{field} invalid")]);
    }
    for (line, message) in [
        ("health_check = { path = \"/a\", intervall = 5 }", "did you mean \"interval\""),
        ("api_key_in = [\"cookie:a\"]", "item 1 must be header:NAME or query:NAME"),
        ("protocol = \"grpc\"", "the context is the service's name"),
    ] {
        let catalog =
            crate::gateway::world::catalog(&world.backend.url).replace(OPEN, &format!("{OPEN}\n{line}"));
        world.home.try_apply(catalog).await.fails_with(message);
    }
}
