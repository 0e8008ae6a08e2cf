//! Refusals that come while the client is still sending, and requests that cannot be read.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::sleep;

use super::scripted::{Reply, Scripted};
use crate::connections::{read_some, read_until_closed, send};
use crate::gateway::world::World;
use crate::support::eventually;

const HEAD: &str = "POST /gk/open/a HTTP/1.1\r\nhost: a\r\nauthorization: Bearer expired\r\n";

#[tokio::test]
async fn a_slow_upload_gets_its_refusal_however_long_the_headers_may_take() {
    let world = World::with(&["--header-timeout", "1"]).await;
    let mut stream = send(&world, &format!("{HEAD}content-length: 120000\r\n\r\n")).await;
    for _ in 0..10 {
        stream.write_all(&[b'a'; 12_000]).await.unwrap();
        sleep(Duration::from_millis(250)).await;
    }
    assert!(read_until_closed(&mut stream).await.starts_with("HTTP/1.1 401"));
}

#[tokio::test]
async fn a_refused_upload_is_read_only_until_the_drain_timeout() {
    let world = World::with(&["--drain-timeout", "1"]).await;
    let mut stream = send(&world, &format!("{HEAD}content-length: 99999999\r\n\r\n")).await;
    eventually("the upload is cut off", async || stream.write_all(b"a").await.is_err()).await;
}

#[tokio::test]
async fn a_request_that_cannot_be_read_is_told_why_also_after_another() {
    let world = World::start().await;
    for (request, status, cause) in [
        ("GET /gk/open/a?name=\"a\" HTTP/1.1\r\n\r\n".to_owned(), 400, "double quote as %22"),
        (format!("GET /a HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(101)), 431, "--max-headers"),
    ] {
        let mut stream = send(&world, "GET /healthz HTTP/1.1\r\nhost: a\r\n\r\n").await;
        assert!(read_some(&mut stream).await.starts_with("HTTP/1.1 200"));
        stream.write_all(request.as_bytes()).await.unwrap();
        let answer = read_until_closed(&mut stream).await;
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{head}");
        assert!(head.ends_with(&format!("content-length: {}", body.len())), "{head}");
        assert!(
            serde_json::from_str::<serde_json::Value>(body).unwrap()["description"]
                .to_string()
                .contains(cause)
        );
    }
}

#[tokio::test]
async fn a_body_that_looks_like_such_a_refusal_passes_unchanged() {
    const BODY: &str = "HTTP/1.1 400 Bad Request\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let head = format!("POST /gk/open/mirror HTTP/1.1\r\nhost: a\r\nconnection: close\r\n{token}\r\n");
    let length = format!("content-length: {0}\r\nx-answer-content-length: {0}\r\n\r\n", BODY.len());
    let mut stream = send(&world, &(head + &length)).await;
    assert!(read_some(&mut stream).await.ends_with("\r\n\r\n"));
    stream.write_all(BODY.as_bytes()).await.unwrap();
    assert_eq!(read_until_closed(&mut stream).await, BODY);
}

#[tokio::test]
async fn an_answer_whose_transfer_coding_is_damaged_does_not_pass_for_whole() {
    let backend = Scripted::start(|line, _| {
        let coding = line.split([' ', '/']).nth(2).unwrap();
        // The first two bytes of a zlib stream, which is no gzip at all.
        let body = "2\r\nx\u{1}\r\n0\r\n\r\n";
        Reply::Close(format!("HTTP/1.1 200 OK\r\ntransfer-encoding: {coding}, chunked\r\n\r\n{body}"))
    })
    .await;
    let world = World::start().await;
    world.point_at(&[&backend.url]).await;
    let token = world.bearer("planner", "").await;
    for coding in ["gzip", "deflate"] {
        let request =
            format!("GET /gk/open/{coding} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n{token}\r\n\r\n");
        let answer = read_until_closed(&mut send(&world, &request).await).await;
        assert!(!answer.ends_with("\r\n0\r\n\r\n"), "{coding}: {answer}");
    }
}

#[tokio::test]
async fn only_javas_client_is_told_to_continue_before_a_refusal() {
    let world = World::start().await;
    for (agent, first) in [("Java-http-client/17.0.9", "HTTP/1.1 100"), ("curl/8.5.0", "HTTP/1.1 401")] {
        let head = format!("{HEAD}user-agent: {agent}\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\n");
        let mut stream = send(&world, &head).await;
        let mut answer = read_some(&mut stream).await;
        assert!(answer.starts_with(first), "{answer}");
        stream.write_all(b"ab").await.unwrap();
        stream.shutdown().await.unwrap();
        answer += &read_until_closed(&mut stream).await;
        assert!(answer.contains("HTTP/1.1 401"), "{answer}");
    }
}
