//! Probes, request ids, logs, stopping, and the API reference.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::connections::{read_some, read_until_closed, send};
use crate::support::{Answer, CATALOG, Home, TestApp, eventually};

#[tokio::test]
async fn the_probes_answer() {
    let app = TestApp::start().await;
    for path in ["/healthz", "/readyz"] {
        assert_eq!(app.get(path).await.field("status"), "ok");
    }
}

#[tokio::test]
async fn every_answer_has_a_request_id_and_a_plain_one_is_kept() {
    let app = TestApp::start().await;
    for path in ["/healthz", "/token", "/hello/2.0/open/a", "/nowhere"] {
        let id = async |sent: &str| {
            Answer::to(app.request(Method::GET, path).header("x-request-id", sent))
                .await
                .header("x-request-id")
                .to_owned()
        };
        assert_eq!(id("trace-1.a_b").await, "trace-1.a_b");
        let made = [id("").await, id("a b=\"c\"").await, id(&"a".repeat(129)).await];
        assert!(made.iter().all(|id| id.len() == 32), "{made:?}");
        assert!(made[0] != made[1], "{made:?}");
    }
}

#[tokio::test]
async fn the_log_is_structured_and_holds_no_secret() {
    let home = Home::new();
    home.write(
        "catalog.toml",
        format!("{CATALOG}\n[[accounts]]\nusername = \"root\"\npassword = \"root-secret\""),
    );
    let mut server = home
        .serve(&["--demo", "--apply", "catalog.toml", "--log-format", "json", "--log-level", "debug"])
        .await;
    let answer = server.ask("planner", "").await;
    let token = answer.token();
    server.hello("open", &token).await;
    server.introspect("planner", &token).await;
    server.get(&format!("/hello/2.0/open/{token}?access_token={token}")).await;
    server.get(&format!("/{token}")).await;
    Answer::to(server.form("/token?client_secret=planner-secret", "")).await;
    server.ask_with_secret("planner-secret", "planner").await;
    server.revoke("planner", &token).await;
    server.stop().await;

    let log = server.log();
    let generated = home.run(&["credentials", "demo", "DefaultApplication"]).await.ok();
    let master_key = std::fs::read_to_string(home.path("keyward-data/master.key")).unwrap();
    let basic = BASE64_STANDARD.encode("planner:planner-secret");
    for secret in ["-secret", &token, &basic, generated.split_whitespace().nth(2).unwrap(), master_key.trim()]
    {
        assert!(!log.contains(secret), "{secret} is in {log}");
    }
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["request_id"] == answer.header("x-request-id")).unwrap();
    assert_eq!(
        json!([line["method"], line["route"], line["status"], line["client_id"], line["address"]]),
        json!(["POST", "/token", 200, "planner", "127.0.0.1"])
    );
    assert_eq!(lines.iter().filter(|line| line["message"] == "request").count(), 8);
}

#[tokio::test]
async fn sigterm_lets_a_request_finish_and_does_not_wait_for_idle_connections() {
    let home = Home::new();
    home.write("catalog.toml", CATALOG);
    let mut server = home
        .serve(&["--demo", "--apply", "catalog.toml", "--header-timeout", "600", "--stop-timeout", "600"])
        .await;
    let mut idle = send(&server, "").await;
    let body = "grant_type=client_credentials&client_id=planner&client_secret=planner-secret";
    let head = format!(
        "POST /token HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    let mut under_way = send(&server, &head).await;
    assert!(read_some(&mut under_way).await.starts_with("HTTP/1.1 100"));

    server.send_sigterm().await;
    eventually("it stops accepting", async || TcpStream::connect(server.address()).await.is_err()).await;
    under_way.write_all(body.as_bytes()).await.unwrap();
    assert!(read_until_closed(&mut under_way).await.contains("access_token"));
    assert_eq!(read_until_closed(&mut idle).await, "");
    assert!(server.exit_status().await.success());
}

#[tokio::test]
async fn the_committed_openapi_document_is_the_served_one() {
    let served = TestApp::start().await.get("/openapi.json").await.text;
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi/keyward.json");
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(path, &served).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == served,
        "run `UPDATE_OPENAPI=1 cargo test openapi`, and review the change"
    );
}

#[tokio::test]
async fn swagger_ui_is_served_whole_from_the_binary() {
    let app = TestApp::start().await;
    assert_eq!(app.get("/").await.header("location"), "/portal");
    let page = app.get("/docs").await;
    assert_eq!((page.status, page.header("content-type")), (200, "text/html"));
    assert!(page.text.contains("<base href=\"/docs/\">"));
    let files: Vec<_> = page.text.split("\"./").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(files.contains(&"swagger-ui-bundle.js"), "{files:?}");
    for file in files {
        assert_eq!(app.get(&format!("/docs/{file}")).await.status, 200, "{file}");
    }
    assert!(app.get("/docs/swagger-initializer.js").await.text.contains("\"/openapi.json\""));
    app.get("/docs/..%2FCargo.toml").await.assert_refusal(404, "900906");
}

#[tokio::test]
async fn every_reference_in_the_openapi_document_leads_to_a_schema_with_content() {
    let spec = TestApp::start().await.get("/openapi.json").await;
    let targets: Vec<_> =
        spec.text.split("\"$ref\": \"#").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(targets.contains(&"/components/schemas/OAuthError"));
    for target in targets {
        let found = spec.json.pointer(target).unwrap_or_else(|| panic!("{target}"));
        assert!(
            found.as_object().unwrap().len() > 1 || found["oneOf"].is_array() || found["allOf"].is_array(),
            "{target}"
        );
    }
}
