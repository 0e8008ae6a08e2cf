//! HTTP/2 on both sides. The calls of a real gRPC client are in `parity`.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use const_format::formatcp;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{HeaderMap, Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::client_async;

use crate::gateway::backend::{Backend, dead_end};
use crate::gateway::tls::acceptor;
use crate::gateway::world::World;
use crate::support::Authority;
use crate::support::ids::gateway::PLANNER_TO_OPEN;

/// Each method's name says what it does. None of them heeds a deadline.
async fn grpc_backend() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let answer = async |request: Request<Incoming>| {
        let tick =
            async |()| Ok::<_, std::io::Error>((sleep(Duration::from_millis(100)).await, "\0\0\0\0\0").1);
        let ticks = stream::repeat(()).then(tick);
        let body = match request.uri().path() {
            "/demo.Echo/Hang" => std::future::pending().await,
            "/demo.Echo/Tick" => Body::from_stream(ticks.map(move |tick| (&request, tick).1)),
            "/demo.Echo/Break" => {
                Body::from_stream(ticks.take(1).chain(stream::iter([Err(std::io::ErrorKind::Other.into())])))
            }
            _ => Body::from_stream(ticks.take(1).chain(stream::pending())),
        };
        Ok::<_, Infallible>(
            Response::builder().header("content-type", "application/grpc").body(body).unwrap(),
        )
    };
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            tokio::spawn(builder.serve_connection(TokioIo::new(stream), service_fn(answer)));
        }
    });
    url
}

async fn grpc_world(flags: &[&str]) -> World {
    let world = World::with(flags).await;
    world
        .configure(
            "open",
            json!({"context": "/demo.Echo", "protocol": "grpc", "endpoints": [grpc_backend().await]}),
        )
        .await;
    world
}

/// The client's side stays open and silent.
async fn begin(world: &World, method: &str, header: &str) -> Response<Incoming> {
    let stream = TokioIo::new(TcpStream::connect(world.address()).await.unwrap());
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), stream).await.unwrap();
    tokio::spawn(connection);
    let mut request = Request::post(format!("{}/demo.Echo/{method}", world.base))
        .header("content-type", "application/grpc+proto")
        .header("authorization", format!("Bearer {}", world.token("planner", "").await));
    if let Some((name, value)) = header.split_once(": ") {
        request = request.header(name, value);
    }
    let silent = Body::from_stream(stream::pending::<Result<&str, Infallible>>());
    sender.send_request(request.body(silent).unwrap()).await.unwrap()
}

async fn ending(response: Response<Incoming>) -> HeaderMap {
    assert_eq!(response.status(), 200);
    let (head, body) = response.into_parts();
    let body = timeout(Duration::from_secs(30), body.collect()).await.unwrap().unwrap();
    body.trailers().cloned().unwrap_or(head.headers)
}

#[tokio::test]
async fn whatever_ends_a_call_gives_it_a_status_and_an_outcome() {
    let world = grpc_world(&["--stream-timeout", "2"]).await;
    for (method, header, status, message) in [
        ("Hang", "grpc-timeout: 200m", "4", "deadline"),
        ("Tick", "grpc-timeout: 1S", "4", "deadline"),
        ("Silent", "", "4", "for 2 s"),
        ("Break", "", "14", "broke off"),
        ("%2e%2e", "", "3", "segment"),
    ] {
        let fields = ending(begin(&world, method, header).await).await;
        assert_eq!(fields["grpc-status"], status, "{method}: {fields:?}");
        assert!(fields["grpc-message"].to_str().unwrap().contains(message), "{method}: {fields:?}");
    }
    world.configure("open", json!({"endpoints": [dead_end().1]})).await;
    assert_eq!(ending(begin(&world, "Tick", "").await).await["grpc-status"], "14");

    let ops = world.sign_in("ops").await;
    ops.patch(formatcp!("/subscriptions/{PLANNER_TO_OPEN}"), json!({"profile": "Two"})).await.data();
    let throttled = ending(begin(&world, "Tick", "").await).await;
    assert_eq!([&throttled["grpc-status"], &throttled["retry-after"]], ["8", "60"]);
    let usage = ops.get("/usage?api=open").await.data();
    let mut usage = Vec::from_iter(
        usage.as_array().unwrap().iter().map(|line| format!("{} {}", line["outcome"], line["calls"])),
    );
    usage.sort();
    assert_eq!(usage, ["\"server_error\" 1", "\"throttled\" 1", "\"timeout\" 3", "\"unreachable\" 1"]);
}

#[tokio::test]
async fn a_client_may_listen_in_silence_until_its_access_is_withdrawn() {
    let world = grpc_world(&["--stream-timeout", "2", "--idle-timeout", "1"]).await;
    let mut response = begin(&world, "Tick", "").await;
    for _ in 0..30 {
        assert!(response.body_mut().frame().await.unwrap().unwrap().is_data());
    }
    world.revoke("planner", &world.token("planner", "").await).await;
    assert_eq!(ending(response).await["grpc-status"], "7");
}

#[tokio::test]
async fn over_tls_the_backend_chooses_and_a_websocket_uses_http_1() {
    let world = World::start().await;
    let token = world.bearer("planner", "").await;
    let certificate = Authority::new().issue("localhost");
    for (offered, wants_http2, version) in
        [("h2", true, "HTTP/2.0"), ("h2", false, "HTTP/1.1"), ("", true, "HTTP/1.1")]
    {
        let mut config = acceptor(&certificate).config().as_ref().clone();
        config.alpn_protocols =
            [offered, "http/1.1"].into_iter().filter(|it| !it.is_empty()).map(Vec::from).collect();
        let backend = Backend::with(Some(Arc::new(config).into())).await;
        let endpoint = format!("https://localhost:{}", backend.port);
        let fields = json!({"endpoints": [endpoint], "pinned_certificate": certificate[0], "upstream_http2": wants_http2});
        world.configure("open", fields).await;
        for _ in 0..2 {
            let answer = world.send("POST", "/gk/open/a", &[&token], "text").await;
            assert_eq!([answer.field("version"), answer.field("body")], [version, "text"]);
        }
        let url = format!("ws://{}/gk/open/socket", world.address());
        let mut request =
            tokio_tungstenite::tungstenite::client::IntoClientRequest::into_client_request(url).unwrap();
        request.headers_mut().insert("authorization", token.split_once(": ").unwrap().1.parse().unwrap());
        drop(client_async(request, TcpStream::connect(world.address()).await.unwrap()).await.unwrap());
    }
}

#[tokio::test]
async fn cancelling_many_calls_at_once_leaves_their_connection_open() {
    let world = World::start().await;
    let stream = TcpStream::connect(world.address()).await.unwrap();
    let (mut sender, connection) = h2::client::handshake(stream).await.unwrap();
    let request = || Request::get(format!("{}/healthz", world.base)).body(()).unwrap();
    tokio::spawn(connection);
    let (first, _) = sender.send_request(request(), true).unwrap();
    assert_eq!(first.await.unwrap().status(), 200);
    // Nothing is written until this task waits, so the server reads all of them together.
    for _ in 0..200 {
        let (_, mut call) = sender.send_request(request(), false).unwrap();
        call.send_reset(h2::Reason::CANCEL);
    }
    let (last, _) = sender.ready().await.unwrap().send_request(request(), true).unwrap();
    assert_eq!(last.await.unwrap().status(), 200);
}
