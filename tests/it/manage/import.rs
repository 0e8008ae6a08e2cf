//! Making an API from an OpenAPI file.

use serde_json::{Value, json};

use super::world;
use crate::support::edit;

const OPENAPI_3: &str = r##"openapi: 3.0.3
info:
  title: Färjor
  version: 1.0
  description: |
    Two
    lines
security:
  - oauth: [ferries:read]
paths:
  /ferries:
    get: &plain
      responses:
        200: { description: OK }
    post:
      <<: *plain
      security: [{ key: [] }, { oauth: [ferries:write] }]
  /status:
    $ref: "#/components/x-status"
components:
  x-status:
    get: { security: [] }
  securitySchemes:
    key: { type: apiKey, in: header, name: key }
    oauth:
      type: oauth2
      flows:
        clientCredentials:
          tokenUrl: /token
          scopes: { "ferries:read": Läs, "ferries:write": Write, default: None }
"##;

fn openapi_2() -> String {
    let file = json!({
        "swagger": "2.0",
        "info": {"title": "Färjor", "version": "1.0", "description": "Two\nlines"},
        "securityDefinitions": {"oauth": {"type": "oauth2", "flow": "application", "scopes": {"ferries:read": "Läs", "ferries:write": "Write"}}},
        "paths": {
            "/ferries": {"parameters": [], "get": {"security": [{"oauth": ["ferries:read"]}]}, "post": {"x-scope": "ferries:write"}},
            "/status": {"get": {"security": []}},
        },
    });
    serde_json::to_string_pretty(&file).unwrap()
}

fn taken_from_file(api: &Value) -> Value {
    json!([
        api["name"],
        api["version"],
        api["documentation"],
        api["scopes"],
        api["resources"],
        api["warnings"]
    ])
}

#[tokio::test]
async fn either_version_imports_the_same_however_it_was_saved() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let scope = |name, description| json!({"name": name, "description": description, "roles": [], "needs_approval": false});
    let resource = |method, path, scope: Value| json!({"method": method, "path": path, "scope": scope});
    let expected = json!([
        "Färjor",
        "1.0",
        "Two\nlines",
        [scope("ferries:read", "Läs"), scope("ferries:write", "Write")],
        [
            resource("GET", "/ferries", json!("ferries:read")),
            resource("POST", "/ferries", json!("ferries:write")),
            resource("GET", "/status", json!(null))
        ],
        [
            "The file asks for no credential here. Any subscriber may call, and nobody else. To let everyone call, choose that in the portal's form, or import with public=open: GET /status."
        ],
    ]);
    for clean in [OPENAPI_3.to_owned(), openapi_2()] {
        let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let utf16 = [
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            clean.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ];
        for file in [clean.into_bytes(), windows.into_bytes()].into_iter().chain(utf16) {
            let answer = boss.upload("/apis/ferries/openapi", file).await;
            assert_eq!((taken_from_file(&answer.data()), answer.status), (expected.clone(), 201));
            assert_eq!(boss.get("/apis/ferries/openapi").await.data()["document"]["info"]["title"], "Färjor");
            boss.delete("/apis/ferries").await;
        }
    }
}

#[tokio::test]
async fn an_update_keeps_what_a_file_cannot_say() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let answer = boss.upload("/apis/timetable/openapi", OPENAPI_3.replace("ferries:write", "write")).await;
    let api = answer.data();
    assert_eq!(
        json!([answer.status, api["status"], api["endpoints"], api["default_profile"]]),
        json!([200, "published", ["http://127.0.0.1:9001"], "Silver"])
    );
    assert_eq!(
        api["scopes"][0],
        json!({"name": "write", "description": "Write", "roles": ["editor"], "needs_approval": false})
    );
    assert_eq!(
        app.ask("planner", "scope=read write ferries:read").await.field("scope"),
        "ferries:read write"
    );
}

#[tokio::test]
async fn only_a_publisher_keeps_a_files_scope_names() {
    let app = world::start().await;
    let file = edit(
        &edit(OPENAPI_3, "oauth: [ferries:write]", "oauth: [ferries:write, ferries:read]"),
        "/status:",
        "/kö/{id}.json:",
    );
    let api = app.sign_in("guest").await.upload("/apis/f/openapi", file).await.data();
    assert_eq!(
        json!([api["resources"][1]["security"], api["resources"][2]["path"]]),
        json!([[["gk_f_ferries:write", "gk_f_ferries:read"]], "/k%C3%B6/{id}.json"])
    );
    let warning = api["warnings"][1].as_str().unwrap();
    assert!(
        warning.ends_with("ferries:read to gk_f_ferries:read, ferries:write to gk_f_ferries:write."),
        "{warning}"
    );
}

#[tokio::test]
async fn a_remote_reference_is_never_fetched_and_refuses_the_file_only_if_it_bears_on_access() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    for target in [format!("http://{}/ok.yaml#/a", listener.local_addr().unwrap()), "common.yaml".to_owned()]
    {
        let reference = format!("{{ $ref: \"{target}\" }}");
        boss.upload("/apis/ferries/openapi", edit(OPENAPI_3, "{ description: OK }", &reference)).await.data();
        boss.patch("/apis/ferries", json!({"status": "published"})).await.data();
        let console = app.get("/portal/apis/ferries/openapi.json").await;
        assert!(console.json["paths"]["/ferries"]["get"]["responses"]["200"].is_object(), "{}", console.text);
        assert!(!console.text.contains(&target), "{}", console.text);

        for (part, place) in [
            ("{ security: [] }", "paths./status.get"),
            ("[{ key: [] }, { oauth: [ferries:write] }]", "paths./ferries.post.security"),
        ] {
            let answer = boss.upload("/apis/ferries/openapi", edit(OPENAPI_3, part, &reference)).await;
            answer.assert_errors(400, &[&format!("{place} invalid")]);
            assert!(answer.text.contains(&target));
        }

        let file = edit(OPENAPI_3, "{ type: apiKey, in: header, name: key }", &reference);
        let api = boss.upload("/apis/ferries/openapi", file).await.data();
        assert_eq!(api["resources"][1]["scope"], "ferries:write");
    }
    assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[tokio::test]
async fn a_bomb_or_a_broken_file_is_refused_with_its_cause_and_makes_nothing() {
    let app = world::start().await;
    let boss = app.sign_in("boss").await;
    let levels: String = (1..30)
        .map(|level| format!("a{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); 9].join(",")))
        .collect();
    let long_text = format!("a: &a {}\nb: [{}]\n", "x".repeat(1_000_000), ["*a"; 10_000].join(","));
    for (file, cause) in [
        (format!("{OPENAPI_3}a0: &a0 [x]\n{levels}"), "aliases expand too far"),
        (format!("{OPENAPI_3}{long_text}"), "aliases expand too far"),
        (format!("a: {}", "[".repeat(100_000)), "not valid YAML"),
        (format!("{{\"a\": {}", "[".repeat(100_000)), "not valid JSON"),
        (edit(OPENAPI_3, "  version: 1.0", " version: 1.0"), "line 4"),
        (String::new(), "not OpenAPI 2 or 3"),
        (
            edit(OPENAPI_3, "security: []", &format!("security: [{}]", "{},".repeat(101))),
            "at most 100 alternatives",
        ),
        ("swagger: '1.2'".to_owned(), "not OpenAPI 2 or 3"),
        ("openapi: 3.1.0\npaths: {}".to_owned(), "from 1 to 10000 operations"),
        (edit(OPENAPI_3, "#/components/x-status", "#/paths/~1status"), "leads nowhere"),
        (edit(OPENAPI_3, "/status:", &format!("/{}:", "s".repeat(500))), "at most 500 characters"),
        (openapi_2()[..200].to_owned(), "not valid JSON"),
        (edit(&openapi_2(), "\"2.0\"", "\"2.0\" \"a\""), "not valid JSON"),
        (format!("[{}", openapi_2()), "not valid JSON"),
    ] {
        let answer = boss.upload("/apis/ferries/openapi", file).await;
        assert!(answer.status == 400, "{cause}: {}", answer.text);
        assert!(answer.text.contains(cause), "{cause}: {}", answer.text);
    }

    assert_eq!(boss.get("/apis/ferries").await.status, 404);
}

#[tokio::test]
async fn yaml_may_be_in_braces_and_a_version_stays_as_it_was_typed() {
    let app = world::start().await;
    let file = "{openapi: 3.0.0, info: {version: 1.10}, paths: {/a: {get: {}}}}";
    assert_eq!(app.sign_in("boss").await.upload("/apis/a/openapi", file).await.data()["version"], "1.10");
}
