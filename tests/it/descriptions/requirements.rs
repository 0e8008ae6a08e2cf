use serde_json::{Value, json};

use super::{Published, file, needing, only_warning};

fn with_security(security: Value) -> String {
    file(json!({"/a": {"delete": {"security": security}}})).to_string()
}

#[tokio::test]
async fn each_kind_of_requirement_lets_in_just_whom_it_names() {
    let api = Published::start().await;
    for (query, security, let_in, kept_out) in [
        ("", json!([{"o": ["read", "write"]}]), &["read write"][..], &["read", "write", ""][..]),
        ("scope_lists=any", json!([{"o": ["read", "write"]}]), &["read", "write"], &["admin"]),
        ("", json!([{"o": ["admin"]}, {"o": ["read"]}]), &["admin", "read"], &["write"]),
        ("", json!([{"o": ["read"], "p": ["write"]}]), &["read write"], &["read"]),
        ("", json!([{"basic": []}, {"o": ["write"]}]), &["write"], &["", "read"]),
        ("", json!([{"jwt": []}, {"o": ["write"]}]), &["write"], &[""]),
        ("", json!([{"key": [], "o": ["read"]}, {"o": ["admin"]}]), &["admin"], &["read"]),
        ("", json!([{"key": [], "o": ["read"]}]), &["read"], &[""]),
        ("", json!([{"jwt": ["admin"]}]), &["admin"], &["", "read"]),
        ("", json!([{"key": ["admin"]}, {"basic": []}]), &["admin"], &[""]),
        ("", json!([{"o": ["device_admin"]}]), &["scope_device_admin"], &["", "device_admin"]),
        ("", json!([{"o": ["gk_fares"]}]), &["gk_doc_gk_fares"], &["", "gk_fares"]),
        ("", json!([{"o": ["default", "read"]}]), &["read"], &[""]),
        ("", json!([{"o": ["read all", "read_all"]}]), &["read_all read_all_2"], &["read_all", "read_all_2"]),
        ("public=open", json!([{"key": []}]), &[""], &[]),
        ("", json!([]), &[""], &[]),
        ("", json!([{"o": ["admin"]}, {}]), &[""], &[]),
    ] {
        api.import(query, with_security(security.clone())).await.data();
        assert_eq!(api.verdict("DELETE /a", None).await, 401, "{security}");
        for (holders, status) in [(let_in, 200), (kept_out, 403)] {
            for scopes in holders {
                assert_eq!(
                    api.verdict("DELETE /a", Some(scopes)).await,
                    status,
                    "{security} with {scopes:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn the_scopes_of_a_scheme_in_another_file_are_enforced() {
    let api = Published::start().await;
    let mut file = file(json!({
        "/a": {"get": {"security": [{"shared": ["read"]}]}},
        "/b": {"get": {"security": [{"shared": []}, {"o": ["write"]}]}},
    }));
    file["components"]["securitySchemes"]["shared"] = json!({"$ref": "../common.yaml#/schemes/shared"});
    let warning = only_warning(&api.import("", file.to_string()).await);
    assert!(warning.ends_with("as one zip: shared."), "{warning}");
    for (call, scopes, status) in
        [("GET /a", "read", 200), ("GET /a", "write", 403), ("GET /b", "write", 200), ("GET /b", "read", 403)]
    {
        assert_eq!(api.verdict(call, Some(scopes)).await, status, "{call} with {scopes}");
    }
}

#[tokio::test]
async fn what_is_not_understood_refuses_the_file_by_name() {
    let api = Published::start().await;
    let at = "paths./a.delete";
    for (item, place, cause) in [
        (
            json!({"delete": {"security": [{"O": ["admin"]}]}}),
            format!("{at}.security[0].O"),
            "which has \\\"o\\\"",
        ),
        (json!({"delete": {"security": {"o": ["admin"]}}}), format!("{at}.security"), "must be a list"),
        (json!({"delete": {"security": [{"o": "admin"}]}}), format!("{at}.security[0].o"), "must be a list"),
        (
            json!({"delete": {"security": [{"o": [["admin"]]}]}}),
            format!("{at}.security[0].o"),
            "must be a list",
        ),
        (json!({"delete": {"security": [{"o": null}]}}), format!("{at}.security[0].o"), "must be a list"),
        (json!({"delete": {"security": ["o"]}}), format!("{at}.security[0]"), "must be an object"),
        (json!({"delete": {"Security": [{"o": ["admin"]}]}}), format!("{at}.Security"), "misspelling"),
        (json!({"delete": {"x-scope": ["admin"]}}), format!("{at}.x-scope"), "name of a scope"),
        (json!({"delete": [{"security": []}]}), at.to_owned(), "must be an object"),
        (
            json!({"delete": {}, "security": [{"o": ["admin"]}]}),
            "paths./a.security".to_owned(),
            "each operation",
        ),
    ] {
        let answer = api.import("public=open", file(json!({"/a": item})).to_string()).await;
        answer.assert_errors(400, &[&format!("{place} invalid")]);
        assert!(answer.text.contains(cause), "{}", answer.text);
    }
    api.import("scope_lists=either", with_security(json!([])))
        .await
        .assert_errors(400, &["scope_lists invalid"]);
}

#[tokio::test]
async fn operations_with_no_credential_are_public_only_when_asked() {
    let api = Published::start().await;
    let mut paths =
        json!({"/unstated": {"get": {}}, "/optional": {"get": {"security": [{"o": ["read"]}, {}]}}});
    (0..8).for_each(|number| paths[format!("/{number}")] = json!({"get": {"security": []}}));
    let file = file(paths).to_string();
    let warning = only_warning(&api.import("", file.clone()).await);
    assert!(
        warning.ends_with("public=open: GET /0, GET /1, GET /2, GET /3, GET /4, and 4 more."),
        "{warning}"
    );
    assert_eq!(api.verdict("GET /0", None).await, 401);

    assert_eq!(api.import("public=open", file).await.data()["warnings"], json!([]));
    for (call, status) in [("GET /0", 200), ("GET /optional", 200), ("GET /unstated", 401)] {
        assert_eq!(api.verdict(call, None).await, status, "{call}");
    }
    // Importing the stored file again keeps its options.
    api.boss.post("/apis/doc/openapi", json!({})).await.data();
    assert_eq!(api.verdict("GET /0", None).await, 200);
    api.boss.post("/apis/doc/openapi?public=subscribers", json!({})).await.data();
    assert_eq!(api.verdict("GET /0", None).await, 401);
}

#[tokio::test]
async fn an_undeclared_scope_is_enforced_and_its_warning_names_the_near_one() {
    let api = Published::start().await;
    let warning = only_warning(&api.import("", with_security(json!([{"o": ["READ"]}]))).await);
    assert!(warning.ends_with("READ (did you mean read?)."), "{warning}");
    assert_eq!(api.verdict("DELETE /a", Some("read")).await, 403);
}

#[tokio::test]
async fn wso2s_bindings_become_a_scopes_roles() {
    let api = Published::start().await;
    let paths = json!({"/a": {"get": needing("admin"), "put": needing("write")}});
    let bindings = json!({"admin": "admin", "write": "Internal/publisher, editor", "read": ""});
    let mut third = file(paths.clone());
    third["components"]["securitySchemes"]["o"]["flows"]["clientCredentials"]["x-scopes-bindings"] =
        bindings.clone();
    let second = json!({"swagger": "2.0", "paths": paths, "securityDefinitions": {"o": {"type": "oauth2", "x-scopes-bindings": bindings}}});
    for file in [third, second] {
        api.boss.patch("/apis/doc", json!({"scopes": [], "resources": []})).await.data();
        api.import("", file.to_string()).await.data();
        assert_eq!(api.verdict("GET /a", Some("admin write")).await, 403);
        assert_eq!(api.verdict("PUT /a", Some("admin write")).await, 200);
    }
}

#[tokio::test]
async fn the_operations_of_openapi_3_2_are_resources() {
    let api = Published::start().await;
    let item =
        json!({"query": needing("read"), "additionalOperations": {"COPY": needing("write")}, "trace": {}});
    let warning = only_warning(&api.import("", file(json!({"/a": item})).to_string()).await);
    assert!(warning.contains("never passes on"), "{warning}");
    for (call, scopes, status) in [
        ("QUERY /a", "read", 200),
        ("QUERY /a", "write", 403),
        ("COPY /a", "write", 200),
        ("COPY /a", "read", 403),
        ("TRACE /a", "read", 405),
    ] {
        assert_eq!(api.verdict(call, Some(scopes)).await, status, "{call} with {scopes}");
    }
}

#[tokio::test]
async fn alternatives_are_stated_and_shown_in_the_shortest_form() {
    let api = Published::start().await;
    let resource = |path: &str, mut more: Value| {
        more["method"] = "GET".into();
        more["path"] = path.into();
        more
    };
    let sent = json!({
        "scopes": [{"name": "read"}, {"name": "write"}, {"name": "admin"}],
        "resources": [
            resource("/long", json!({"security": [["read", "write"], ["admin"]]})),
            resource("/short", json!({"security": [["read"]]})),
            resource("/public", json!({"public": true})),
        ],
    });
    let shown = api.boss.patch("/apis/doc", sent).await.data();
    let expected = json!([
        resource("/long", json!({"scope": null, "security": [["read", "write"], ["admin"]]})),
        resource("/short", json!({"scope": "read"})),
        resource("/public", json!({"scope": null, "public": true})),
    ]);
    assert_eq!(shown["resources"], expected);
    assert_eq!(api.boss.put("/apis/doc", shown).await.data()["resources"], expected);
    crate::manage::export::check_export(&api.app.home).await;

    let refused = api.app.check("GET", "/gk/doc/long", &[&api.app.bearer("planner", "read").await]).await;
    assert_eq!(refused.json["description"], "this resource needs the scopes read and write, or admin");
    assert!(refused.header("www-authenticate").ends_with("scope=\"read write\""));
    for (more, key) in [
        (json!({"scope": "read", "security": [["admin"]]}), "scope"),
        (json!({"scope": "read", "public": true}), "public"),
        (json!({"security": [["read"], []]}), "security"),
        (json!({"security": [["read", "other"]]}), "security"),
        (json!({"security": ["read"]}), "security[0]"),
    ] {
        let answer = api.boss.patch("/apis/doc", json!({"resources": [resource("/", more)]})).await;
        answer.assert_errors(400, &[&format!("resources[0].{key} invalid")]);
    }
}
