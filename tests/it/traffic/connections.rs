//! Kept connections to a backend, and what is sent twice.

use std::time::Duration;

use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::time::sleep;

use super::scripted::{OK, Reply, Scripted};
use crate::connections::{read_some, read_until_closed, send};
use crate::gateway::world::World;
use crate::signed::PAIR;
use crate::signed::key::Key;

async fn before(backend: &Scripted) -> (World, String) {
    let world = World::start().await;
    world.point_at(&[&backend.url]).await;
    let token = world.bearer("planner", "").await;
    (world, token)
}

#[tokio::test]
async fn only_an_idempotent_call_with_no_body_is_sent_again_and_only_once() {
    // The timeout makes the proxy use a kept connection for any call.
    let kept =
        || Reply::Keep("HTTP/1.1 200 OK\r\nkeep-alive: timeout=60\r\ncontent-length: 0\r\n\r\n".into());
    let backend = Scripted::start(move |line, earlier| match line.split(' ').nth(1).unwrap() {
        "/stale" if earlier > 0 => Reply::Close(String::new()),
        "/dead" => Reply::Close(String::new()),
        "/half" => Reply::Close("HTTP/1.1 200 O".into()),
        "/hints" => Reply::Close("HTTP/1.1 103 Early Hints\r\n\r\n".into()),
        _ => kept(),
    })
    .await;
    let (world, token) = before(&backend).await;
    for (method, path, header, body, status, times) in [
        ("GET", "stale", "", "", 200, 2),
        ("HEAD", "stale", "", "", 200, 2),
        ("DELETE", "stale", "", "", 200, 2),
        ("PUT", "stale", "content-length: 0", "", 200, 2),
        ("PUT", "stale", "", "body", 502, 1),
        ("GET", "stale", "", "body", 502, 1),
        ("POST", "stale", "", "", 502, 1),
        ("PATCH", "stale", "", "", 502, 1),
        ("GET", "stale", "x-http-method-override: POST", "", 502, 1),
        ("GET", "dead", "", "", 502, 2),
        ("GET", "half", "", "", 502, 1),
        ("GET", "hints", "", "", 502, 1),
    ] {
        let (case, path) = (format!("{method} {path} {header} {body}"), format!("/gk/open/{path}"));
        // On a busy machine, the connection may have expired before the call.
        let (answer, sent) = loop {
            world.call("GET", "/gk/open/warm", &[&token]).await;
            sleep(Duration::from_millis(20)).await;
            let answer = world.send(method, &path, &[&token, header], body).await;
            let connections = backend.take_connections();
            if connections[0] == connections[1] {
                break (answer, connections.len() - 1);
            }
        };
        assert_eq!((answer.status, sent), (status, times), "{case}");
    }
}

#[tokio::test]
async fn a_connection_is_not_used_when_the_backend_may_be_about_to_close_it() {
    let backend = Scripted::start(|line, _| match line.split([' ', '/']).nth(2).unwrap() {
        "" => Reply::Keep(OK.into()),
        seconds => Reply::Keep(format!(
            "HTTP/1.1 200 OK\r\nKeep-Alive: max=9, Timeout={seconds}\r\ncontent-length: 0\r\n\r\n"
        )),
    })
    .await;
    let (world, token) = before(&backend).await;
    for (announced, pause, method) in
        [("0", 0, "GET"), ("1", 600, "GET"), ("2", 1100, "GET"), ("", 1000, "POST")]
    {
        let path = format!("/gk/open/{announced}");
        world.call("GET", &path, &[&token]).await;
        sleep(Duration::from_millis(pause)).await;
        assert_eq!(world.call(method, &path, &[&token]).await.status, 200);
        let connections = backend.take_connections();
        assert_ne!(connections[0], connections[1], "{announced}");
    }
}

#[tokio::test]
async fn a_connection_on_which_an_upload_was_refused_is_not_kept() {
    let backend = Scripted::start(|line, _| match line {
        "POST /a HTTP/1.1" => Reply::Keep("HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n".into()),
        "POST /next HTTP/1.1" => Reply::Keep(OK.into()),
        _ => Reply::Close(String::new()),
    })
    .await;
    let (world, token) = before(&backend).await;
    for _ in 0..10 {
        assert_eq!(world.send("POST", "/gk/open/a", &[&token], "never read").await.status, 413);
        assert_eq!(world.call("POST", "/gk/open/next", &[&token]).await.status, 200);
    }
}

#[tokio::test]
async fn a_key_set_is_fetched_again_when_a_kept_connection_closes() {
    let key = Key::new();
    let set = json!({"keys": [key.jwk_named("a")]}).to_string();
    let publisher = Scripted::start(move |_, earlier| match earlier {
        0 => Reply::Keep(format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{set}", set.len())),
        _ => Reply::Close(String::new()),
    })
    .await;
    let world = World::start().await;
    let root = world.sign_in("root").await;
    for round in 0..4 {
        root.patch(PAIR, json!({"jwks_uri": format!("{}/{round}", publisher.url)})).await.data();
        world.assert(&key.sign_with(json!({"kid": "a"}), &world.claims(json!({}))), "").await.token();
    }
    assert!(publisher.take_connections().len() > 4);
}

#[tokio::test]
async fn a_backend_may_send_as_many_headers_as_the_server_allows() {
    let many =
        Scripted::start(|_, _| Reply::Close(format!("HTTP/1.1 204 None\r\n{}\r\n", "a: b\r\n".repeat(120))))
            .await;
    let (mut world, token) = before(&many).await;
    let refused = world.call("GET", "/gk/open/a", &[&token]).await;
    assert!(refused.text.contains("--max-headers"), "{}", refused.text);
    world.app.restart(&["--max-headers", "200"]).await;
    let request = format!("GET /gk/open/a HTTP/1.0\r\n{token}\r\n{}\r\n", "c: d\r\n".repeat(120));
    let answer = read_until_closed(&mut send(&world, &request).await).await;
    assert_eq!(answer.matches("a: b\r\n").count(), 120, "{answer}");
}

#[tokio::test]
async fn header_names_keep_their_case_if_the_server_is_told_to() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let world = World::with(&["--preserve-header-case"]).await;
    world.point_at(&[&format!("http://{}", listener.local_addr().unwrap())]).await;
    let token = world.bearer("planner", "").await;
    let mut client =
        send(&world, &format!("GET /gk/open/a HTTP/1.0\r\n{token}\r\nSOAPAction: a\r\n\r\n")).await;
    let (mut backend, _) = listener.accept().await.unwrap();
    let request = read_some(&mut backend).await;
    assert!(
        request.contains("\r\nSOAPAction: a\r\n") && request.contains("\r\nX-Keyward-Api: open\r\n"),
        "{request}"
    );
    backend.write_all(b"HTTP/1.1 204 None\r\nETag: \"1\"\r\n\r\n").await.unwrap();
    assert!(read_until_closed(&mut client).await.contains("\r\nETag: "));
}

#[tokio::test]
async fn after_a_long_upload_a_call_that_cannot_be_repeated_gets_a_new_connection() {
    let backend = Scripted::start(|line, _| match line {
        "POST /a HTTP/1.1" | "POST /next HTTP/1.1" => Reply::Keep(OK.into()),
        _ => Reply::Close(String::new()),
    })
    .await;
    let (world, token) = before(&backend).await;
    assert_eq!(world.send("POST", "/gk/open/a", &[&token], "a".repeat(40_000).leak()).await.status, 200);
    assert_eq!(world.call("POST", "/gk/open/next", &[&token]).await.status, 200);
    let connections = backend.take_connections();
    assert_ne!(connections.first(), connections.last());
}
