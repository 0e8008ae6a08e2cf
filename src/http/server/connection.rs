//! One connection: TLS if it begins that way, and then HTTP/1.1 or HTTP/2.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::response::Response;
use bytes::Bytes;
use hyper::body::{Frame, Incoming, SizeHint};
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
use super::route_table::RouteTable;
use super::socket_timeouts::{InFlightGuard, RequestTracker, TimedSocket};
use crate::http::shared::Peer;

const MAX_HEAD_BYTES: u32 = 64 << 10;
const MAX_STREAMS: u32 = 128;
const TLS_HANDSHAKE: u8 = 0x16;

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
        http2
            .timer(TokioTimer::new())
            .max_header_list_size(MAX_HEAD_BYTES)
            .max_concurrent_streams(MAX_STREAMS);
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
        let mut first = [0];
        if self.tls.is_some() {
            let peek = timeout(self.limits.header_timeout, stream.peek(&mut first));
            let Some(peeked) = stop.run_until_cancelled(peek).await else { return Ok(()) };
            peeked??;
        }
        let tls = self.tls.as_ref().filter(|_| first == [TLS_HANDSHAKE]);
        let peer = Peer { address, is_encrypted: tls.is_some(), progress: RequestTracker::default() };
        let stream = TimedSocket::new(stream, slot, peer.progress.clone(), &self.limits);
        match tls {
            // Boxed, so that the TLS state does not add to the size of a plain connection's future.
            Some(tls) => Box::pin(self.serve_tls(tls, stream, peer, stop)).await,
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
        let service = service_fn(|request| self.answer(request, &peer, &peer.progress));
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
        let service = service_fn(|request| {
            let answer = self.answer(request, &peer, &streams);
            let streams = streams.clone();
            async move {
                answer.await.map(|answer| answer.map(|body| InFlightBody { body, streams, _waiting: None }))
            }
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

    fn answer(
        &self,
        mut request: hyper::Request<Incoming>,
        peer: &Peer,
        progress: &RequestTracker,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        let serving = progress.begin_request();
        request.extensions_mut().insert(peer.clone());
        let response = self.routes.answer(request.map(Body::new));
        async move {
            let _serving = serving;
            let response = response.await;
            // Yield, so that all ready requests are handled before any response is written. Batching the two
            // phases keeps each one in the processor's caches.
            tokio::task::yield_now().await;
            Ok(response)
        }
    }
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

/// An HTTP/2 response body. Its connection counts as busy while the body waits for data to send, but not
/// while the body waits for the client to read.
struct InFlightBody {
    body: Body,
    streams: RequestTracker,
    _waiting: Option<InFlightGuard>,
}

impl HttpBody for InFlightBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let hold = self.streams.begin_request();
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        self._waiting = polled.is_pending().then_some(hold);
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
