//! Clients that are slow, stalled or too many.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::support::{CATALOG, Client, TestApp, eventually};

const HEALTH: &str = "GET /healthz HTTP/1.1\r\nhost: a\r\n\r\n";

pub async fn send(server: &Client, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.address()).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    stream
}

/// Fails unless the server closes well before the default idle timeout.
pub async fn read_until_closed(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::new();
    let _ = timeout(Duration::from_secs(30), stream.read_to_end(&mut bytes))
        .await
        .expect("the connection stayed open");
    String::from_utf8(bytes).unwrap()
}

pub async fn read_some(stream: &mut TcpStream) -> String {
    let mut bytes = [0; 4096];
    let length = stream.read(&mut bytes).await.unwrap();
    String::from_utf8_lossy(&bytes[..length]).into_owned()
}

#[tokio::test]
async fn slow_headers_are_cut_off_however_they_trickle() {
    let app = TestApp::with(CATALOG, &["--header-timeout", "1"]).await;
    let mut silent = send(&app, "").await;
    let mut trickling = send(&app, HEALTH).await;
    assert!(read_some(&mut trickling).await.starts_with("HTTP/1.1 200"));
    trickling.write_all(b"GET /healthz HTTP/1.1\r\nx: ").await.unwrap();
    eventually("the trickle is cut off", async || trickling.write_all(b"x").await.is_err()).await;
    assert_eq!(read_until_closed(&mut silent).await, "");
}

#[tokio::test]
async fn an_idle_connection_outlives_the_header_timeout_but_not_its_own() {
    let app = TestApp::with(CATALOG, &["--header-timeout", "1", "--idle-timeout", "5"]).await;
    let mut stream = send(&app, HEALTH).await;
    read_some(&mut stream).await;
    sleep(Duration::from_millis(1500)).await;
    stream.write_all(HEALTH.as_bytes()).await.unwrap();
    assert!(read_until_closed(&mut stream).await.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn a_slow_broken_or_oversized_body_is_refused_in_the_oauth_format() {
    let app = TestApp::with(CATALOG, &["--body-timeout", "1"]).await;
    let chunks =
        format!("transfer-encoding: chunked\r\n\r\n{}", format!("1000\r\n{:4096}\r\n", "").repeat(5));
    for (rest, status, cause) in [
        ("content-length: 100\r\n\r\ngrant_type=", 408, "did not arrive"),
        ("content-length: 9999999999\r\n\r\n", 413, "larger than"),
        (&chunks, 413, "larger than"),
        (&format!("content-length: 8000000\r\n\r\n{}", "a".repeat(8_000_000)), 413, "larger than"),
        ("transfer-encoding: chunked\r\n\r\nzz\r\n", 400, "badly framed"),
    ] {
        let answer =
            read_until_closed(&mut send(&app, &format!("POST /token HTTP/1.1\r\nhost: a\r\n{rest}")).await)
                .await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
        assert!(answer.contains("invalid_request"), "{answer}");
        assert!(answer.contains(cause), "{answer}");
    }
}

#[tokio::test]
async fn oversized_headers_are_refused() {
    let app = TestApp::start().await;
    let mut stream =
        send(&app, &format!("GET /healthz HTTP/1.1\r\nx: {}\r\n\r\n", "a".repeat(200_000))).await;
    assert!(read_until_closed(&mut stream).await.starts_with("HTTP/1.1 431"));
}

#[tokio::test]
async fn a_connection_too_many_is_refused_until_one_that_never_reads_is_dropped() {
    let app =
        TestApp::with(CATALOG, &["--max-connections", "1", "--idle-timeout", "2", "--header-timeout", "60"])
            .await;
    let _never_reads =
        send(&app, &"GET /docs/swagger-ui-bundle.js HTTP/1.1\r\nhost: a\r\n\r\n".repeat(100)).await;
    assert!(read_until_closed(&mut send(&app, "").await).await.starts_with("HTTP/1.1 503"));
    eventually("there is room again", async || {
        let mut stream = send(&app, "GET /healthz HTTP/1.0\r\n\r\n").await;
        read_until_closed(&mut stream).await.contains(" 200 ")
    })
    .await;
}
