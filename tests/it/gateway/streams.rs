//! Bodies that take their time, server-sent events and WebSockets.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, client_async};

use super::world::World;
use crate::connections::{read_some, read_until_closed, send};
use crate::support::eventually;
use crate::support::ids::gateway::PLANNER_TO_OPEN;

async fn begin(world: &World, line: &str, framing: &str) -> TcpStream {
    let token = world.bearer("planner", "").await;
    send(world, &format!("{line} HTTP/1.1\r\nhost: a\r\n{token}\r\n{framing}\r\n")).await
}

async fn read_up_to(stream: &mut TcpStream, expected: &str) -> String {
    let mut text = String::new();
    while !text.contains(expected) {
        let more = timeout(Duration::from_secs(30), read_some(stream)).await.unwrap();
        assert!(!more.is_empty(), "no {expected} in {text}");
        text += &more;
    }
    text
}

#[tokio::test]
async fn both_bodies_move_piece_by_piece_and_outlast_the_other_timeouts() {
    let world =
        World::with(&["--header-timeout", "1", "--body-timeout", "1", "--upstream-timeout", "1"]).await;
    let mut stream = begin(&world, "POST /gk/open/mirror", "transfer-encoding: chunked\r\n").await;
    for piece in ["one", "two", "six"] {
        stream.write_all(format!("3\r\n{piece}\r\n").as_bytes()).await.unwrap();
        read_up_to(&mut stream, piece).await;
        sleep(Duration::from_millis(1100)).await;
    }
    stream.write_all(b"0\r\n\r\nGET /healthz HTTP/1.1\r\nhost: a\r\n\r\n").await.unwrap();
    read_up_to(&mut stream, "\"ok\"").await;
}

#[tokio::test]
async fn a_slow_upload_is_not_blamed_on_the_backend() {
    let world = World::with(&["--upstream-timeout", "1", "--idle-timeout", "4"]).await;
    let mut slow = begin(&world, "POST /gk/open/a", "expect: 100-continue\r\ncontent-length: 4\r\n").await;
    let mut stalled = begin(&world, "POST /gk/open/a", "content-length: 4\r\n").await;
    let mut broken = begin(&world, "POST /gk/open/a", "transfer-encoding: chunked\r\n\r\nnot a chunk").await;
    read_up_to(&mut slow, "100 Continue").await;
    sleep(Duration::from_millis(1500)).await;
    slow.write_all(b"late").await.unwrap();
    read_up_to(&mut slow, "\"body\":\"late\"").await;
    assert!(read_up_to(&mut broken, "900900").await.starts_with("HTTP/1.1 400"));
    assert!(read_up_to(&mut stalled, "900900").await.starts_with("HTTP/1.1 408"));
}

#[tokio::test]
async fn events_arrive_as_they_are_sent_until_either_side_stops() {
    let world = World::with(&["--stream-timeout", "1"]).await;
    let mut silent = begin(&world, "GET /gk/open/one-event", "").await;
    read_up_to(&mut silent, "data: first").await;
    // With no last chunk, the client can tell that the answer was cut off.
    assert!(!read_until_closed(&mut silent).await.contains("0\r\n"));

    let mut lively = begin(&world, "GET /gk/open/events", "").await;
    for _ in 0..70 {
        read_up_to(&mut lively, "data: tick").await;
    }
    drop(lively);
    eventually("the backend is let go", async || world.backend.closed() == 2).await;
}

async fn open_socket(world: &World, query: &str) -> Result<WebSocketStream<TcpStream>, Error> {
    let stream = TcpStream::connect(world.address()).await.unwrap();
    Ok(client_async(format!("ws://{}/gk/open/socket?{query}", world.address()), stream).await?.0)
}

#[tokio::test]
async fn a_websocket_is_admitted_once_and_lasts_while_it_is_used() {
    let world = World::with(&["--header-timeout", "1", "--idle-timeout", "1", "--stream-timeout", "3"]).await;
    assert!(matches!(open_socket(&world, "").await, Err(Error::Http(answer)) if answer.status() == 401));
    let key = world.subscription_key(PLANNER_TO_OPEN).await.replace("x-api-key: ", "key=");
    let mut socket = open_socket(&world, &key).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::from("planner"));
    for message in [Message::from("Åsa"), Message::from(vec![7; 300_000]), Message::from("last")] {
        sleep(Duration::from_millis(1200)).await;
        socket.send(message.clone()).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), message);
    }
    assert!(timeout(Duration::from_secs(30), socket.next()).await.unwrap().unwrap().is_err());
}

#[tokio::test]
async fn a_backend_cannot_open_a_tunnel_that_was_not_asked_for() {
    let world = World::start().await;
    let headers =
        [&world.bearer("planner", "").await, "connection: upgrade", "upgrade: h2c", "sec-websocket-key: a"];
    world.call("GET", "/gk/open/socket", &headers).await.assert_refusal(502, "101503");
}

#[tokio::test]
async fn a_client_that_has_left_is_not_waited_for_and_one_that_only_stopped_sending_is_answered() {
    let world = World::with(&["--upstream-timeout", "300"]).await;
    let waiting = begin(&world, "GET /gk/open/hang", "").await;
    let mut listening = begin(&world, "GET /gk/open/one-event", "").await;
    read_up_to(&mut listening, "data: first\n\n\r\n").await;
    drop((waiting, listening));
    eventually("the backend is let go", async || world.backend.closed() == 2).await;
    assert!(world.sign_in("ops").await.get("/usage").await.text.contains("abandoned"));

    let mut done_sending = begin(&world, "GET /gk/open/events", "").await;
    done_sending.shutdown().await.unwrap();
    for _ in 0..170 {
        read_up_to(&mut done_sending, "data: tick").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backends_refusal_of_an_upload_reaches_the_client() {
    let world = World::start().await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    world.point_at(&[&format!("http://{}", listener.local_addr().unwrap())]).await;
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            read_some(&mut stream).await;
            stream
                .write_all(b"HTTP/1.1 413 Too Large\r\ncontent-length: 2\r\nconnection: close\r\n\r\nno")
                .await
                .unwrap();
        }
    });
    for _ in 0..30 {
        let mut stream = begin(&world, "POST /gk/open/a", "content-length: 900000\r\n").await;
        stream.write_all(&[b'a'; 900_000]).await.unwrap();
        assert!(read_up_to(&mut stream, "\r\n").await.starts_with("HTTP/1.1 413"));
    }
}
