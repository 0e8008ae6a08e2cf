//! What the proxy adds to and takes from the headers, in both directions.

use serde_json::json;

use super::world::{STOP, World};
use crate::connections::{read_until_closed, send};

#[tokio::test]
async fn the_backend_gets_its_own_credential_and_never_the_callers() {
    let world = World::start().await;
    let ops = world.sign_in("ops").await;
    let key = "devs-resource-key";
    let sent = [
        format!("x-api-key: {key}"),
        format!("X_API_KEY: {key}"),
        format!("authorization: Bearer {key}"),
        format!("proxy-authorization: {key}"),
        format!("referer: https://apis.example/a?b&key={key}"),
    ];
    let headers: Vec<_> = sent
        .iter()
        .map(String::as_str)
        .chain(["x_backend_key: forged", "connection: authorization, x-backend-key"])
        .collect();
    for (credential, name, expected) in [
        (json!({"type": "bearer"}), "authorization", Some("Bearer backend-secret")),
        (
            json!({"type": "basic", "username": "Åsa", "secret": "a:b"}),
            "authorization",
            Some("Basic w4VzYTphOmI="),
        ),
        (json!(null), "authorization", None),
        (json!({"type": "header", "header": "X-Backend-Key", "secret": "så"}), "x-backend-key", Some("så")),
    ] {
        ops.patch("/apis/timetable", json!({"upstream_credential": credential})).await.data();
        let answer = world.call("GET", &format!("{STOP}?key={key}&key={key}"), &headers).await;
        assert_eq!((answer.seen(name), answer.field("target").as_str()), (expected, "/stops/1"));
        assert!(!answer.text.contains(key), "{}", answer.text);
        assert_eq!(answer.text.contains("forged"), name == "authorization");
    }
}

#[tokio::test]
async fn forwarded_headers_count_only_from_a_trusted_proxy() {
    let claims = [
        "x-forwarded-for: 192.0.2.9, 203.0.113.7",
        "x-forwarded-proto: HTTPS",
        "x-forwarded-host: front.example",
    ];
    let never = [
        "forwarded: for=forged",
        "x_forwarded_for: forged",
        "x-forwarded-prefix: /forged",
        "x-real-ip: forged",
        "proxy: forged",
        "x-original-url: /forged",
        "x-original-uri: /forged",
        "x-jwt-assertion: forged",
        "X_JWT_Assertion: forged",
        "x.jwt~assertion: forged",
        "x.keyward.user: forged",
        "x-keyward-new: forged",
        "upgrade: forged",
        "connection: upgrade",
    ];
    for (trusted, expected) in [
        ("192.0.2.1", ["127.0.0.1", "http", "apis.example"]),
        ("127.0.0.0/8", ["203.0.113.7", "https", "front.example"]),
    ] {
        let world = World::with(&["--trusted-proxies", trusted]).await;
        let answer =
            world.call("GET", STOP, &[&claims[..], &never, &["x-api-key: devs-resource-key"]].concat()).await;
        assert_eq!(
            ["for", "proto", "host"].map(|name| answer.seen(&format!("x-forwarded-{name}")).unwrap()),
            expected
        );
        assert_eq!(answer.seen("x-forwarded-prefix"), Some("/timetable/1.0"));
        assert!(!answer.text.contains("forged"), "{}", answer.text);
    }
}

#[tokio::test]
async fn neither_framing_nor_trailers_smuggle_anything_in() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let inner = "GET /smuggled HTTP/1.1\r\n\r\n";
    let chunks = format!("{:x}\r\n{inner}\r\n0\r\nx-keyward-user: forged\r\n\r\n", inner.len());
    for framed in [
        format!("transfer-encoding: chunked\r\ntrailer: x-keyward-user\r\n\r\n{chunks}"),
        format!("content-length: 0\r\ntransfer-encoding: chunked\r\n\r\n{chunks}"),
        format!("connection: content-length\r\ncontent-length: {}\r\n\r\n{inner}", inner.len()),
    ] {
        let request =
            format!("GET /gk/open/a HTTP/1.1\r\nhost: a\r\nconnection: close\r\n{token}\r\n{framed}");
        let answer = read_until_closed(&mut send(&world, &request).await).await;
        assert!(answer.contains(&format!("\"body\":{inner:?}")), "{answer}");
        assert!(!answer.contains("forged"), "{answer}");
    }
    assert_eq!(world.backend.requests(), 3);
}

#[tokio::test]
async fn an_answer_cannot_act_for_the_portals_origin() {
    let world = World::start().await;
    let mut lines = vec![
        world.bearer("planner", "").await,
        "cookie: a=1; keyward_session=s; b=2".to_owned(),
        "cookie: __Secure-Keyward=s".to_owned(),
    ];
    let dropped = [
        "clear-site-data",
        "service-worker-allowed",
        "strict-transport-security",
        "alt-svc",
        "access-control-allow-origin",
        "x-accel-redirect",
        "keep-alive",
    ];
    lines.extend(dropped.map(|name| format!("x-answer-{name}: *")));
    let cookies = [
        "keyward_session=x; Path=/portal",
        "=keyward_session=x",
        "nameless",
        "a=1; PATH = /portal; domain=example; Secure",
        "b=å; Path=/",
    ];
    lines.extend(cookies.map(|cookie| format!("x-answer-set-cookie: {cookie}")));
    lines.push("x-answer-content-security-policy: script-src *".to_owned());

    let answer = world.call("GET", "/gk/open/a", &lines.iter().map(String::as_str).collect::<Vec<_>>()).await;
    assert_eq!(answer.seen("cookie"), Some("a=1; b=2"));
    assert_eq!(
        Vec::from_iter(answer.headers.get_all("set-cookie")),
        ["a=1; Path=/gk/open/portal; Secure", "b=å; Path=/gk/open"]
    );
    assert!(answer.header("content-security-policy").starts_with("sandbox;"));
    assert_eq!(answer.header("x-content-type-options"), "nosniff");
    assert!(dropped.iter().all(|name| !answer.headers.contains_key(*name)), "{:?}", answer.headers);
}

#[tokio::test]
async fn a_listed_origin_can_read_refusals_too_and_a_preflight_uses_no_quota() {
    let world = World::start().await;
    let token = world.bearer("tin", "").await;
    let origin = "origin: https://app.example";
    let preflight = async |path, origin| {
        world.call("OPTIONS", path, &[&token, origin, "access-control-request-method: GET"]).await.status
    };
    assert_eq!(
        (
            preflight(STOP, origin).await,
            preflight(STOP, "origin: null").await,
            preflight("/gk/open/a", origin).await
        ),
        (204, 403, 403)
    );
    for status in [200, 429] {
        let answer = world.call("GET", STOP, &[&token, origin]).await;
        assert_eq!(
            (answer.status, answer.header("access-control-allow-origin"), answer.header("vary")),
            (status, "https://app.example", "Origin")
        );
        assert!(answer.header("access-control-expose-headers").contains("Retry-After"));
    }
    // Without Access-Control-Request-Method it is a call like any other.
    world.call("OPTIONS", STOP, &[origin]).await.assert_refusal(401, "900902");
    world.edit("\"https://app.example\"", "\"*\"").await;
    assert_eq!(preflight(STOP, "origin: https://any.example").await, 204);
}

#[tokio::test]
async fn a_method_override_is_passed_on_where_both_methods_are_allowed_and_is_never_dropped() {
    let world = World::start().await;
    let listed = "{ method = \"POST\", path = \"/stops\", scope = \"write\" },";
    world
        .edit(listed, &format!("{listed} {{ method = \"DELETE\", path = \"/stops\", scope = \"read\" }},"))
        .await;
    let writer = world.bearer("planner", "write").await;
    let both = world.bearer("planner", "write+read").await;
    const STOPS: &str = "/timetable/1.0/stops";

    let merged = world.call("POST", "/gk/open/a", &[&writer, "x-http-method: MERGE"]).await;
    assert_eq!((merged.seen("x-http-method"), merged.field("method").as_str()), (Some("MERGE"), "POST"));
    for name in ["x-http-method", "x-http-method-override", "x-method-override", "x_http_method_override"] {
        let delete = format!("{name}: delete");
        assert_eq!(world.call("POST", STOPS, &[&both, &delete]).await.seen(name), Some("delete"));
        assert_eq!(world.check("POST", STOPS, &[&both, &delete]).await.status, 200);
        world.call("POST", STOPS, &[&writer, &delete]).await.assert_refusal(400, "900900");
        world.check("POST", STOPS, &[&writer, &delete]).await.assert_refusal(400, "900900");
    }

    let requests = world.backend.requests();
    let reader = world.bearer("planner", "read").await;
    world.call("POST", STOPS, &[&reader, "x-http-method: DELETE"]).await.assert_refusal(403, "900910");
    for (target, headers) in [
        (STOPS, &["x-http-method: MERGE"][..]),
        (STOPS, &["x-http-method: POST", "x-method-override: DELETE"]),
        (STOPS, &["x-http-method: POST, DELETE"]),
        (STOPS, &["x-http-method: POST", "connection: x-http-method"]),
        ("/timetable/1.0/stops?%5Fmethod=delete", &[]),
        ("/timetable/1.0/stops?.method=DELETE", &[]),
        ("/gk/open/a", &["x-http-method: TRACE"]),
    ] {
        world
            .call("POST", target, &[&[writer.as_str()], headers].concat())
            .await
            .assert_refusal(400, "900900");
    }
    assert_eq!(world.backend.requests(), requests);
}

#[tokio::test]
async fn an_api_may_still_send_its_own_credential_as_a_jwt_assertion() {
    let world = World::start().await;
    world.edit("type = \"bearer\",", "type = \"header\", header = \"X-JWT-Assertion\",").await;
    let answer = world.call("GET", STOP, &["x-api-key: devs-resource-key", "x-jwt-assertion: forged"]).await;
    assert_eq!(answer.seen("x-jwt-assertion"), Some("backend-secret"));
}
