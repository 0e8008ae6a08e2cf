//! One connection: TLS if it begins that way, and then HTTP/1.1 or HTTP/2.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use hyper::HeaderMap;
use hyper::body::Incoming;
use hyper::header::{EXPECT, USER_AGENT};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::ConnectionLimits;
use super::bodies::{InFlightBody, TrackedRequestBody};
use super::parse_errors::ExplainedParseErrors;
use super::route_table::RouteTable;
use super::socket_timeouts::{InFlightGuard, RequestTracker, TimedSocket};
use crate::http::shared::Peer;

const MAX_HEAD_BYTES: u32 = 64 << 10;

/// A stream whose backend has stopped reading holds its share of the connection's window, and no more.
const STREAM_WINDOW_BYTES: u32 = 256 << 10;
const CONNECTION_WINDOW_BYTES: u32 = 4 << 20;
const TLS_HANDSHAKE: u8 = 0x16;
/// How a client with prior knowledge begins HTTP/2 (RFC 9113 §3.4).
const HTTP2_PREFACE: [u8; 4] = *b"PRI ";

type Ended = Result<(), Box<dyn std::error::Error + Send + Sync>>;

pub struct Protocols {
    routes: RouteTable,
    tls: Option<TlsAcceptor>,
    http1: http1::Builder,
    http2: http2::Builder<TokioExecutor>,
    limits: ConnectionLimits,
}

impl Protocols {
    pub fn new(routes: RouteTable, tls: Option<TlsAcceptor>, limits: ConnectionLimits) -> Self {
        let mut http1 = http1::Builder::new();
        let mut http2 = http2::Builder::new(TokioExecutor::new());
        // hyper's header timeout also runs while a connection is idle. `TimedSocket` enforces the real one.
        http1.timer(TokioTimer::new()).header_read_timeout(limits.idle_timeout.max(limits.header_timeout));
        http1.max_buf_size(MAX_HEAD_BYTES as usize).half_close(true);
        // Answers are small, and one buffer is quicker to send than a list of them.
        http1.writev(false);
        http1
            .preserve_header_case(limits.headers.preserve_case)
            .title_case_headers(limits.headers.preserve_case);
        if let Some(lines) = limits.headers.custom_max_lines() {
            http1.max_headers(lines);
        }
        http2
            .timer(TokioTimer::new())
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_header_list_size(MAX_HEAD_BYTES)
            .max_concurrent_streams(limits.max_streams)
            // A client may cancel all of its calls at once. The default of 20 would close its connection.
            .max_pending_accept_reset_streams(limits.max_streams as usize);
        Self { routes, tls, http1, http2, limits }
    }

    /// A TLS port takes plain HTTP too, so that it can say "HTTPS Required", and answer probes and checks.
    pub async fn serve(
        &self,
        stream: TcpStream,
        slot: OwnedSemaphorePermit,
        address: IpAddr,
        stop: CancellationToken,
    ) -> Ended {
        let mut first = [0; HTTP2_PREFACE.len()];
        let peek = timeout(self.limits.header_timeout, stream.peek(&mut first));
        let Some(peeked) = stop.run_until_cancelled(peek).await else { return Ok(()) };
        peeked??;
        let tls = self.tls.as_ref().filter(|_| first[0] == TLS_HANDSHAKE);
        let peer = Peer { address, is_encrypted: tls.is_some(), progress: RequestTracker::default() };
        let stream = TimedSocket::new(stream, slot, peer.progress.clone(), &self.limits);
        match tls {
            // Boxed, so that the TLS state does not add to the size of a plain connection's future.
            Some(tls) => Box::pin(self.serve_tls(tls, stream, peer, stop)).await,
            None if first == HTTP2_PREFACE => Box::pin(self.serve_http2(stream, peer, stop)).await,
            None => self.serve_http1(stream, peer, stop).await,
        }
    }

    /// The TLS handshake counts against the header timeout of the first request.
    async fn serve_tls(
        &self,
        tls: &TlsAcceptor,
        stream: TimedSocket,
        peer: Peer,
        stop: CancellationToken,
    ) -> Ended {
        let Some(stream) = stop.run_until_cancelled(tls.accept(stream)).await.transpose()? else {
            return Ok(());
        };
        if stream.get_ref().1.alpn_protocol() == Some(b"h2") {
            self.serve_http2(stream, peer, stop).await
        } else {
            self.serve_http1(stream, peer, stop).await
        }
    }

    async fn serve_http1(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: Peer,
        stop: CancellationToken,
    ) -> Ended {
        let service = service_fn(|request: hyper::Request<Incoming>| {
            let needs_continue = hangs_without_continue(request.headers());
            let request = request.map(|body| TrackedRequestBody::wrap(body, &peer.progress, needs_continue));
            self.answer(request, &peer, &peer.progress, InFlightBody::http1)
        });
        let stream = ExplainedParseErrors::new(stream, peer.progress.clone());
        let mut connection = pin!(self.http1.serve_connection(TokioIo::new(stream), service).with_upgrades());
        if let Some(ended) = stop.run_until_cancelled(connection.as_mut()).await {
            return Ok(ended?);
        }
        connection.as_mut().graceful_shutdown();
        Ok(connection.await?)
    }

    async fn serve_http2(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: Peer,
        stop: CancellationToken,
    ) -> Ended {
        // Turn the socket's header timeout off, since HTTP/2 also sends frames between requests.
        let _untimed = peer.progress.begin_request();
        let streams = RequestTracker::default();
        let service = service_fn(|request: hyper::Request<Incoming>| {
            let tracker = streams.clone();
            self.answer(request.map(Body::new), &peer, &streams, |body, _| InFlightBody::http2(body, tracker))
        });
        let mut connection = pin!(self.http2.serve_connection(TokioIo::new(stream), service));
        let timeouts = tokio::select! {
            ended = connection.as_mut() => return Ok(ended?),
            () = stop.cancelled() => self.limits.stop_timeout,
            () = until_idle(&streams, self.limits.idle_timeout) => self.limits.header_timeout,
        };
        connection.as_mut().graceful_shutdown();
        Ok(timeout(timeouts, connection).await??)
    }

    fn answer<F: FnOnce(Body, InFlightGuard) -> InFlightBody>(
        &self,
        mut request: Request,
        peer: &Peer,
        progress: &RequestTracker,
        track: F,
    ) -> impl Future<Output = Result<Response<InFlightBody>, Infallible>> + use<F> {
        let serving = progress.begin_request();
        request.extensions_mut().insert(peer.clone());
        let response = self.routes.answer(request);
        async move {
            let response = response.await;
            // Yield, so that all ready requests are handled before any response is written. Batching the two
            // phases keeps each one in the processor's caches.
            tokio::task::yield_now().await;
            Ok(response.map(|body| track(body, serving)))
        }
    }
}

/// Java 17's client waits for ever if a refusal comes instead of `100 Continue`.
fn hangs_without_continue(headers: &HeaderMap) -> bool {
    headers.contains_key(EXPECT)
        && headers.get(USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"Java-http-client/"))
}

async fn until_idle(streams: &RequestTracker, limit: Duration) {
    let mut pause = streams.pause();
    let mut since = Instant::now();
    while since.elapsed() < limit {
        sleep(limit / 4).await;
        if pause.is_none() || pause != streams.pause() {
            pause = streams.pause();
            since = Instant::now();
        }
    }
}
