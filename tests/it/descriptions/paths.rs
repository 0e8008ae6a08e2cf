use serde_json::json;

use super::{Published, file, needing, only_warning};

#[tokio::test]
async fn a_template_matches_just_what_it_says() {
    let api = Published::start().await;
    let paths = json!({
        "/a/{id}:cancel": {"get": needing("read")},
        "/a/{id}:purge": {"get": needing("admin")},
        "/b/{name}.json": {"get": needing("read")},
        "/c/{x},{y}": {"get": needing("read")},
        "/d/{rest+}": {"get": needing("read")},
        "/d/secret/{id}": {"get": needing("admin")},
        "/e#list": {"get": needing("read")},
    });
    assert_eq!(api.import("", file(paths).to_string()).await.data()["warnings"], json!([]));
    for (path, status) in [
        ("/a/7:cancel", 200),
        ("/a/7:purge", 403),
        ("/a/7:other", 404),
        ("/a/:cancel", 404),
        ("/a/7:purge;:cancel", 403),
        ("/b/x.y.json", 200),
        ("/b/x.xml", 404),
        ("/c/1,2", 200),
        ("/c/12", 404),
        ("/d/1/2/3", 200),
        ("/d/", 404),
        ("/d/SECRET/1", 403),
        ("/e", 200),
    ] {
        assert_eq!(api.verdict(&format!("GET {path}"), Some("read")).await, status, "{path}");
    }
}

#[tokio::test]
async fn operations_that_cannot_be_told_apart_need_what_both_need() {
    let api = Published::start().await;
    let paths = json!({"/a/{id}": {"get": needing("read")}, "/a/{name}#all": {"get": needing("admin")}, "/a/{open}": {"get": {"security": []}}});
    let warning = only_warning(&api.import("public=open", file(paths).to_string()).await);
    assert!(warning.contains("needs what both need"), "{warning}");
    for (scopes, status) in
        [(None, 401), (Some("read"), 403), (Some("admin"), 403), (Some("read admin"), 200)]
    {
        assert_eq!(api.verdict("GET /a/1", scopes).await, status, "{scopes:?}");
    }
}

#[tokio::test]
async fn the_servers_are_suggested_and_not_set() {
    let api = Published::start().await;
    let mut file = file(json!({"/a": {"get": {}}}));
    file["servers"] = json!([{"url": "https://pets.example/api/v3"}]);
    let made = api.import("", file.to_string()).await.data();
    let fields = ["suggested_context", "suggested_endpoint", "context", "endpoints"].map(|name| &made[name]);
    assert_eq!(json!(fields), json!(["/api/v3", "https://pets.example/api/v3", "/gk/doc", []]));
}
