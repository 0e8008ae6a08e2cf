//! A backend on loopback. It describes each request that it gets, unless the last segment names a trick.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::body::Body;
use futures_util::{SinkExt, StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_util::task::AbortOnDropHandle;

#[derive(Default)]
struct Counts {
    connections: AtomicUsize,
    closed: AtomicUsize,
    requests: AtomicUsize,
}

pub struct Backend {
    pub url: String,
    pub port: u16,
    counts: Arc<Counts>,
    _serving: AbortOnDropHandle<()>,
}

impl Backend {
    pub async fn start() -> Self {
        Self::with(None).await
    }

    pub async fn with(tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let counts = Arc::<Counts>::default();
        let shared = counts.clone();
        let serving = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                shared.connections.fetch_add(1, Ordering::SeqCst);
                match &tls {
                    None => serve(stream, false, shared.clone()),
                    Some(tls) => {
                        if let Ok(stream) = tls.accept(stream).await {
                            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                            serve(stream, is_http2, shared.clone());
                        }
                    }
                }
            }
        });
        Self {
            url: format!("http://127.0.0.1:{port}"),
            port,
            counts,
            _serving: AbortOnDropHandle::new(serving),
        }
    }

    pub fn connections(&self) -> usize {
        self.counts.connections.load(Ordering::SeqCst)
    }

    pub fn closed(&self) -> usize {
        self.counts.closed.load(Ordering::SeqCst)
    }

    pub fn requests(&self) -> usize {
        self.counts.requests.load(Ordering::SeqCst)
    }
}

/// A port that refuses connections, and that nobody else can take while the socket is held.
pub fn dead_end() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    (socket, url)
}

fn serve(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, is_http2: bool, counts: Arc<Counts>) {
    tokio::spawn(async move {
        let service = service_fn(|request| {
            counts.requests.fetch_add(1, Ordering::SeqCst);
            answer(request)
        });
        let stream = TokioIo::new(stream);
        let _ = match is_http2 {
            true => http2::Builder::new(TokioExecutor::new()).serve_connection(stream, service).await,
            false => http1::Builder::new().serve_connection(stream, service).with_upgrades().await,
        };
        counts.closed.fetch_add(1, Ordering::SeqCst);
    });
}

/// `x-answer-NAME` in the request becomes `NAME` in the answer, and `x-status` its status.
async fn answer(request: Request<Incoming>) -> io::Result<Response<Body>> {
    let status =
        request.headers().get("x-status").map_or(200, |status| status.to_str().unwrap().parse().unwrap());
    let mut response = Response::builder().status::<u16>(status);
    for (name, value) in request.headers() {
        if let Some(name) = name.as_str().strip_prefix("x-answer-") {
            response = response.header(name, value);
        }
    }
    let first_event = || stream::iter([io::Result::Ok("data: first\n\n")]);
    let body = match request.uri().path().rsplit('/').next().unwrap() {
        "hang" => pending().await,
        "hang-up" => return Err(io::ErrorKind::ConnectionReset.into()),
        "mirror" => Body::new(request.into_body()),
        "one-event" => Body::from_stream(first_event().chain(stream::pending())),
        "events" => Body::from_stream(stream::repeat(()).then(async |()| {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            Ok::<_, Infallible>("data: tick\n\n")
        })),
        "socket" => return Ok(accept_websocket(request)),
        _ => describe(request).await?.into(),
    };
    Ok(response.body(body).unwrap())
}

async fn describe(request: Request<Incoming>) -> io::Result<String> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(io::Error::other)?;
    let mut headers = BTreeMap::<_, String>::new();
    for (name, value) in head.headers.iter().chain(body.trailers().into_iter().flatten()) {
        let value = String::from_utf8_lossy(value.as_bytes());
        headers
            .entry(name.to_string())
            .and_modify(|all| *all += &format!(" | {value}"))
            .or_insert(value.to_string());
    }
    let body = String::from_utf8_lossy(&body.to_bytes()).into_owned();
    let (method, target, version) =
        (head.method.as_str(), head.uri.to_string(), format!("{:?}", head.version));
    Ok(json!({"method": method, "target": target, "version": version, "headers": headers, "body": body})
        .to_string())
}

/// It greets with the caller's client id, and then echoes.
fn accept_websocket(request: Request<Incoming>) -> Response<Body> {
    let accept = derive_accept_key(request.headers()["sec-websocket-key"].as_bytes());
    let greeting = request.headers()["x-keyward-client-id"].to_str().unwrap().to_owned();
    tokio::spawn(async move {
        let upgraded = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
        let (mut sink, messages) =
            WebSocketStream::from_raw_socket(upgraded, Role::Server, None).await.split();
        let _ = sink.send(greeting.into()).await;
        let _ = messages.forward(sink).await;
    });
    let response =
        Response::builder().status(101).header("connection", "upgrade").header("upgrade", "websocket");
    response.header("sec-websocket-accept", accept).body(Body::empty()).unwrap()
}
