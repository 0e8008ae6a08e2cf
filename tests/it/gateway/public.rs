//! Resources that need no credential.

use serde_json::json;

use super::world::World;
use crate::connections::{read_some, read_until_closed, send};

pub const STATUS: &str = "/timetable/1.0/status";

impl World {
    pub async fn add_public_resources(&self) {
        let public = r#"resources = [
          { method = "GET", path = "/status", public = true },
          { method = "DELETE", path = "/status", scope = "write" },
          { method = "GET", path = "/docs/*", public = true },
          { method = "GET", path = "/docs/internal", scope = "read" },"#;
        self.edit("resources = [", public).await;
    }
}

#[tokio::test]
async fn a_public_call_needs_no_credential_and_names_nobody() {
    let world = World::start().await;
    world.add_public_resources().await;
    let token = world.bearer("planner", "read").await;
    for credential in ["", &token, "authorization: Bearer expired"] {
        let headers = [credential, "x-keyward-client-id: forged", "x-keyward-user: forged"];
        let proxied = world.call("GET", STATUS, &headers).await;
        let checked = world.check("GET", STATUS, &headers).await;
        for name in ["client-id", "application", "application-id", "scopes", "user", "claims"] {
            let name = format!("x-keyward-{name}");
            assert_eq!(proxied.seen(&name), Some(""), "{name}");
            assert_eq!(checked.headers[&name], "", "{name}");
        }
        assert_eq!(proxied.seen("authorization"), Some("Bearer backend-secret"));
    }
    let usage = world.sign_in("ops").await.get("/usage").await.data();
    let line = ["api", "application", "resource", "calls"].map(|name| &usage[0][name]);
    assert_eq!(json!(line), json!(["timetable", "(public calls)", "GET /status", 6]));
    let root = world.sign_in("root").await;
    for list in ["/subscriptions", "/applications", "/apis/timetable/blocks"] {
        assert!(!root.get(list).await.text.contains("public calls"), "{list}");
    }
}

#[tokio::test]
async fn nothing_else_can_be_reached_through_a_public_resource() {
    let world = World::start().await;
    world.add_public_resources().await;
    assert_eq!(world.call("GET", "/timetable/1.0/docs/a/b", &[]).await.status, 200);
    for (method, path, header) in [
        ("DELETE", "/status", ""),
        ("GET", "/status", "x-http-method-override: DELETE"),
        ("GET", "/status?_method=delete", ""),
        ("GET", "/docs/internal", ""),
        ("GET", "/docs/INTERNAL;a", ""),
        ("GET", "/docs/internal/", ""),
        ("GET", "/stops/1", ""),
    ] {
        let answer = world.call(method, &format!("/timetable/1.0{path}"), &[header]).await;
        assert_eq!(answer.status, 401, "{method} {path}");
    }
    world.sign_in("root").await.patch("/apis/timetable", json!({"status": "retired"})).await.data();
    assert_eq!(world.call("GET", STATUS, &[]).await.status, 401);
    assert_eq!(world.backend.requests(), 1);
}

#[tokio::test]
async fn public_calls_are_limited_for_each_address() {
    let world = World::with(&["--max-public-calls", "2", "--trusted-proxies", "127.0.0.1"]).await;
    world.add_public_resources().await;
    let from =
        async |address: &str| world.check("GET", STATUS, &[&format!("x-forwarded-for: {address}")]).await;
    assert_eq!(from("192.0.2.1").await.rate_limit(), ["2", "1", "60"]);
    assert_eq!(from("192.0.2.1").await.status, 200);
    let refused = from("192.0.2.1").await;
    refused.assert_refusal(429, "900804");
    assert_eq!(refused.header("retry-after"), "60");
    assert_eq!(from("192.0.2.2").await.status, 200);

    world.sign_in("ops").await.patch("/apis/timetable", json!({"public_limit": 3})).await.data();
    assert_eq!([from("192.0.2.1").await.status, from("192.0.2.1").await.status], [200, 429]);
    world.advance(60);
    assert_eq!(from("192.0.2.1").await.status, 200);
}

#[tokio::test]
async fn a_public_stream_ends_when_its_resource_stops_being_public() {
    let world = World::start().await;
    world.add_public_resources().await;
    let mut stream =
        send(&world, "GET /timetable/1.0/docs/events HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n").await;
    assert!(read_some(&mut stream).await.starts_with("HTTP/1.1 200"));
    // For longer than the first check of a stream takes.
    for _ in 0..15 {
        assert!(read_some(&mut stream).await.contains("tick"));
    }
    let private = json!({"resources": [{"method": "GET", "path": "/docs/*"}]});
    world.sign_in("ops").await.patch("/apis/timetable", private).await.data();
    read_until_closed(&mut stream).await;
}
