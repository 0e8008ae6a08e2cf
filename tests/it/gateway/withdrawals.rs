//! An open stream ends when what admitted it is withdrawn, and only then.

use std::time::Duration;

use const_format::formatcp;
use futures_util::{SinkExt, StreamExt};
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::{WebSocketStream, client_async};

use super::backend::Backend;
use super::world::{World, catalog};
use crate::connections::{read_some, read_until_closed, send};
use crate::support::ids::gateway::{DEV_ACCOUNT, DEV_DEFAULT_APP, DEVS_KEY, PLANNER_APP, PLANNER_TO_OPEN};
use crate::support::{Client, Home, eventually};

const LONG_ENOUGH: Duration = Duration::from_secs(30);

struct Socket(WebSocketStream<TcpStream>);

impl Socket {
    /// `credential` is a header line.
    async fn open(server: &Client, credential: &str) -> Self {
        let mut request = format!("ws://{}/gk/open/socket", server.address()).into_client_request().unwrap();
        let (name, value) = credential.split_once(": ").unwrap();
        request
            .headers_mut()
            .insert(name.parse::<hyper::header::HeaderName>().unwrap(), value.parse().unwrap());
        let stream = TcpStream::connect(server.address()).await.unwrap();
        let mut socket = Self(client_async(request, stream).await.unwrap().0);
        socket.next().await;
        socket
    }

    async fn next(&mut self) -> Message {
        timeout(LONG_ENOUGH, self.0.next()).await.expect("the socket stayed silent").unwrap().unwrap()
    }

    /// After long enough for the server to have acted on any change.
    async fn assert_open(&mut self) {
        sleep(Duration::from_millis(700)).await;
        self.0.send("still there?".into()).await.unwrap();
        assert_eq!(self.next().await, Message::from("still there?"));
    }

    async fn assert_closed(&mut self, why: &str) {
        let message = self.next().await;
        assert!(
            matches!(&message, Message::Close(Some(frame)) if u16::from(frame.code) == 1008),
            "{why}: {message:?}"
        );
    }
}

async fn listen(server: &Client, last_segment: &str, headers: &str) -> TcpStream {
    let mut stream = send(
        server,
        &format!("GET /gk/open/{last_segment} HTTP/1.1\r\nhost: a\r\nconnection: close\r\n{headers}\r\n\r\n"),
    )
    .await;
    assert!(read_some(&mut stream).await.starts_with("HTTP/1.1 200"));
    stream
}

#[tokio::test]
async fn every_withdrawal_ends_websockets_and_events() {
    for (method, path, body) in [
        ("DELETE", formatcp!("/applications/{PLANNER_APP}/tokens"), json!({})),
        ("POST", formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"), json!({})),
        ("DELETE", formatcp!("/applications/{PLANNER_APP}/keys/production"), json!({})),
        ("DELETE", formatcp!("/applications/{PLANNER_APP}"), json!({})),
        ("PATCH", formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({"status": "blocked"})),
        (
            "PATCH",
            formatcp!("/subscriptions/{PLANNER_TO_OPEN}"),
            json!({"scopes": [{"name": "other", "status": "rejected"}]}),
        ),
        ("DELETE", formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({})),
        ("PATCH", formatcp!("/accounts/{DEV_ACCOUNT}"), json!({"disabled": true})),
        ("DELETE", formatcp!("/accounts/{DEV_ACCOUNT}"), json!({})),
        ("PATCH", "/apis/open", json!({"status": "retired"})),
        ("PATCH", "/apis/open", json!({"resources": [{"method": "GET", "path": "/elsewhere"}]})),
        ("DELETE", "/apis/open", json!({})),
    ] {
        let world = World::start().await;
        let token = world.bearer("planner", "other").await;
        let mut socket = Socket::open(&world, &token).await;
        let mut events =
            listen(&world, "events", &format!("{token}\r\nx-answer-content-type: text/event-stream")).await;
        let mut download = listen(&world, "one-event", &token).await;
        sleep(Duration::from_millis(150)).await;

        let root = world.sign_in("root").await;
        assert!(
            root.request(method.parse().unwrap(), path)
                .json(&body)
                .send()
                .await
                .unwrap()
                .status()
                .is_success()
        );
        socket.assert_closed(&format!("{method} {path} {body}")).await;
        // Events may end anywhere. Any other body must not pass for whole.
        assert!(read_until_closed(&mut events).await.ends_with("0\r\n\r\n"));
        assert!(!read_until_closed(&mut download).await.contains("0\r\n\r\n"));
        eventually("the backend is let go", async || world.backend.closed() == 3).await;
    }
}

#[tokio::test]
async fn a_revoked_key_ends_its_streams_and_its_uploads_and_no_others() {
    let world = World::start().await;
    let key = world.subscription_key(PLANNER_TO_OPEN).await;
    let mut by_key = Socket::open(&world, &key).await;
    let mut by_token = Socket::open(&world, &world.bearer("planner", "").await).await;
    let mut upload = send(
        &world,
        &format!("POST /gk/open/a HTTP/1.1\r\nhost: a\r\n{key}\r\ntransfer-encoding: chunked\r\n\r\n"),
    )
    .await;
    upload.write_all(b"1\r\na\r\n").await.unwrap();
    eventually("the upload has begun", async || world.backend.requests() == 3).await;

    world.sign_in("ops").await.delete(formatcp!("/subscriptions/{PLANNER_TO_OPEN}/key")).await;
    by_key.assert_closed("revoked key").await;
    assert!(read_some(&mut upload).await.starts_with("HTTP/1.1 403"));
    by_token.assert_open().await;
}

#[tokio::test]
async fn neither_a_spent_quota_nor_expiry_nor_another_change_ends_a_stream() {
    let world = World::with(&["--purge-interval", "1"]).await;
    let ops = world.sign_in("ops").await;
    let token = world.token("planner", "validity_period=60").await;
    let mut socket = Socket::open(&world, &format!("authorization: Bearer {token}")).await;
    ops.patch(formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({"profile": "Two"})).await.data();
    for status in [200, 429] {
        assert_eq!(
            world.call("GET", "/gk/open/a", &[&format!("authorization: Bearer {token}")]).await.status,
            status
        );
    }
    socket.assert_open().await;

    world.advance(61);
    eventually("the token is purged", async || world.home.count("access_token").await == 0).await;
    ops.patch("/apis/open", json!({"name": "Renamed", "status": "deprecated"})).await.data();
    world.revoke("silver", &token).await;
    socket.assert_open().await;

    world.revoke("planner", &token).await;
    socket.assert_closed("revoked after it was purged").await;
}

#[tokio::test]
async fn expiry_ends_a_stream_where_the_api_says_so() {
    let world = World::start().await;
    world.edit("id = \"open\"\n", "id = \"open\"\nend_streams_at_expiry = true\n").await;
    assert!(world.home.run(&["export"]).await.ok().contains("end_streams_at_expiry = true"));
    let token = world.token("planner", "validity_period=60").await;
    let mut socket = Socket::open(&world, &format!("authorization: Bearer {token}")).await;
    world.advance(59);
    socket.assert_open().await;
    world.advance(1);
    socket.assert_closed("expired").await;
}

#[tokio::test]
async fn the_end_of_a_rotations_overlap_is_a_withdrawal() {
    let world = World::start().await;
    let dev = world.sign_in("dev").await;
    dev.post("/subscriptions", json!({"application_id": DEV_DEFAULT_APP, "api": "open"})).await.data();
    let mut by_token = Socket::open(&world, &world.bearer("planner", "").await).await;
    for path in [
        formatcp!("/applications/{PLANNER_APP}/keys/production/rotate"),
        formatcp!("/api-keys/{DEVS_KEY}/rotate"),
    ] {
        dev.post(path, json!({"overlap": "00:01:00"})).await.data();
    }
    let mut by_key = Socket::open(&world, "x-api-key: devs-resource-key").await;
    by_token.assert_open().await;
    world.advance(60);
    by_token.assert_closed("the old secret").await;
    by_key.assert_closed("the old key").await;
}

#[tokio::test]
async fn the_close_frame_comes_between_whole_messages_of_a_busy_socket() {
    let world = World::start().await;
    let token = world.token("planner", "").await;
    let (mut sink, mut messages) =
        Socket::open(&world, &format!("authorization: Bearer {token}")).await.0.split();
    let _sending = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(async move {
        while sink.send(vec![0x88; 30_000].into()).await.is_ok() {
            sleep(Duration::from_millis(2)).await;
        }
    }));
    let server = Client::clone(&world);
    tokio::spawn(async move {
        sleep(Duration::from_millis(300)).await;
        server.revoke("planner", &token).await
    });
    loop {
        match timeout(LONG_ENOUGH, messages.next()).await.unwrap().unwrap().unwrap() {
            Message::Close(frame) => break assert_eq!(u16::from(frame.unwrap().code), 1008),
            message => assert_eq!(message, Message::from(vec![0x88; 30_000])),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_withdrawal_at_one_server_ends_the_streams_of_another() {
    let home = Home::new();
    let backend = Backend::start().await;
    home.write("world.toml", catalog(&backend.url));
    let [a, b] = home.nodes(&[]).await;
    let token = a.token("planner", "").await;
    let mut revoked = Socket::open(&b, &format!("authorization: Bearer {token}")).await;
    let mut blocked = Socket::open(&b, &a.bearer("sandbox", "").await).await;
    a.revoke("planner", &token).await;
    revoked.assert_closed("revoked").await;
    blocked.assert_open().await;
    a.sign_in("ops")
        .await
        .patch(formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({"status": "blocked"}))
        .await
        .data();
    blocked.assert_closed("blocked").await;
}
