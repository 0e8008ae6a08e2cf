//! One connection to a server, in HTTP/1.1 or HTTP/2. It carries one request at a time.

use std::error::Error as _;
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::body::{Body as _, Incoming};
use hyper::client::conn::{TrySendError, http1, http2};
use hyper::header::{HOST, HeaderName};
use hyper::{HeaderMap, Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::task::AbortOnDropHandle;

use super::retry::RequestCopy;
use super::socket::{ReadFlag, ReadFlagged};
use super::{ConnectionRules, HeaderOptions, HttpVersion};
use crate::domain::apis::PinnedCertificate;

/// The most that a connection buffers in each direction, which also limits a response's headers.
const BUFFER_BYTES: u32 = 64 << 10;

/// How much of a response an HTTP/2 server may send ahead of the client that reads it.
const HTTP2_WINDOW_BYTES: u32 = 512 << 10;

/// Below the 5-second idle timeout of Node, Apache and uvicorn.
const MAX_IDLE_TIME: Duration = Duration::from_secs(4);

/// Below any usual idle timeout, such as gunicorn's 2 seconds, which it does not announce.
const SAFE_IDLE_TIME: Duration = Duration::from_millis(750);

/// A server that ignores a body skips this much of it. After more, gunicorn closes the connection unannounced.
const SKIPPED_BODY_BYTES: u64 = 32 << 10;

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

pub type BodyError = Box<dyn std::error::Error + Send + Sync>;
pub type Body = UnsyncBoxBody<Bytes, BodyError>;

pub enum Failure {
    /// The connection had closed before any of the request was written.
    NotSent(Box<Request<Body>>),
    /// The connection closed before any of an answer came. The server may have received the request.
    Unanswered(hyper::Error),
    Broken(hyper::Error),
}

enum Sender {
    Http1(http1::SendRequest<Body>, ReadFlag),
    Http2(http2::SendRequest<Body>),
}

/// How long a connection may be used again after its last response began.
#[derive(Clone, Copy)]
struct Lifetime {
    /// For a request that can be sent again if the server closes the connection meanwhile.
    repeatable: Duration,
    other: Duration,
}

impl Lifetime {
    const NONE: Self = Self::of(Duration::ZERO);

    const fn of(both: Duration) -> Self {
        Self { repeatable: both, other: both }
    }
}

/// Dropping this value closes the connection.
pub struct OpenConnection {
    sender: Sender,
    address: IpAddr,
    pinned: Option<PinnedCertificate>,
    /// What was asked for. A TLS server may have chosen HTTP/1.1 all the same.
    wanted: HttpVersion,
    /// The server's idle time cannot have begun earlier.
    answered_at: Instant,
    lifetime: Lifetime,
    /// Kept here, so that its buffer serves every request.
    pub(super) last_request: RequestCopy,
    _driver: AbortOnDropHandle<()>,
}

impl OpenConnection {
    pub async fn over(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        version: HttpVersion,
        address: IpAddr,
        rules: &ConnectionRules<'_>,
        headers: HeaderOptions,
    ) -> io::Result<Self> {
        // A driver's error can be dropped, because hyper also reports it through the response or its body.
        let (sender, driver) = match version {
            HttpVersion::Http1 => {
                let mut builder = http1::Builder::new();
                builder.max_buf_size(BUFFER_BYTES as usize).writev(false);
                builder.preserve_header_case(headers.preserve_case).title_case_headers(headers.preserve_case);
                if let Some(lines) = headers.custom_max_lines() {
                    builder.max_headers(lines);
                }
                let has_read = ReadFlag::default();
                let stream = TokioIo::new(ReadFlagged { stream, has_read: has_read.clone() });
                let (sender, connection) = builder.handshake(stream).await.map_err(io::Error::other)?;
                let driver = tokio::spawn(async move { drop(connection.with_upgrades().await) });
                (Sender::Http1(sender, has_read), driver)
            }
            HttpVersion::Http2 => {
                let mut builder = http2::Builder::new(TokioExecutor::new());
                builder.max_header_list_size(BUFFER_BYTES).initial_stream_window_size(HTTP2_WINDOW_BYTES);
                let (sender, connection) =
                    builder.handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
                (Sender::Http2(sender), tokio::spawn(async move { drop(connection.await) }))
            }
        };
        Ok(Self {
            sender,
            address,
            pinned: rules.pinned.cloned(),
            wanted: rules.version,
            answered_at: Instant::now(),
            lifetime: Lifetime::NONE,
            last_request: RequestCopy::default(),
            _driver: AbortOnDropHandle::new(driver),
        })
    }

    pub fn meets(&self, rules: &ConnectionRules<'_>) -> bool {
        self.wanted == rules.version
            && rules.destinations.include(self.address)
            && self.pinned.as_ref() == rules.pinned
    }

    /// Whether the last exchange is over, and the connection is still open.
    pub fn is_ready(&self) -> bool {
        match &self.sender {
            Sender::Http1(sender, _) => sender.is_ready(),
            Sender::Http2(sender) => sender.is_ready(),
        }
    }

    pub async fn ready(&mut self) -> hyper::Result<()> {
        match &mut self.sender {
            Sender::Http1(sender, _) => sender.ready().await,
            Sender::Http2(sender) => sender.ready().await,
        }
    }

    pub fn is_fresh(&self, is_repeatable: bool, now: Instant) -> bool {
        now - self.answered_at < if is_repeatable { self.lifetime.repeatable } else { self.lifetime.other }
    }

    pub fn may_be_kept(&self) -> bool {
        !self.lifetime.repeatable.is_zero()
    }

    /// `request` has a path as its URI, and a `Host` header.
    pub async fn send(
        &mut self,
        origin: &str,
        mut request: Box<Request<Body>>,
    ) -> Result<Response<Incoming>, Failure> {
        let has_body = !request.body().is_end_stream();
        let has_long_body = request.body().size_hint().upper().is_none_or(|bytes| bytes > SKIPPED_BODY_BYTES);
        let (answer, lifetime) = match &mut self.sender {
            Sender::Http1(sender, has_read) => {
                has_read.clear();
                let answer = sender.try_send_request(*request).await;
                let answer = answer.map_err(|error| failure(error, |_| !has_read.is_set()))?;
                // A server that refuses a request may leave its body unread, and then closes or misreads the
                // connection, whatever its headers say.
                let lifetime = match (has_body, answer.status().as_u16()) {
                    (true, 300..) => Lifetime::NONE,
                    (true, _) if has_long_body => {
                        Lifetime { other: Duration::ZERO, ..lifetime(answer.headers()) }
                    }
                    _ => lifetime(answer.headers()),
                };
                (answer, lifetime)
            }
            Sender::Http2(sender) => {
                let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
                // If this is too long for a URI, hyper refuses the request for its lack of a scheme.
                if let Ok(uri) = [origin, target].concat().try_into() {
                    *request.uri_mut() = uri;
                }
                request.headers_mut().remove(HOST);
                let answer = sender.try_send_request(*request).await;
                (answer.map_err(|error| failure(error, is_unanswered_stream))?, Lifetime::of(MAX_IDLE_TIME))
            }
        };
        self.answered_at = Instant::now();
        self.lifetime = lifetime;
        Ok(answer)
    }
}

fn failure(mut error: TrySendError<Request<Body>>, is_unanswered: impl Fn(&hyper::Error) -> bool) -> Failure {
    match (error.take_message(), error.into_error()) {
        (Some(request), _) => Failure::NotSent(request.into()),
        (None, error) if is_unanswered(&error) => Failure::Unanswered(error),
        (None, error) => Failure::Broken(error),
    }
}

/// A server that resets only this stream has answered, unless it says that it did not process it.
fn is_unanswered_stream(error: &hyper::Error) -> bool {
    let reset =
        error.source().and_then(|cause| cause.downcast_ref::<h2::Error>()).filter(|cause| cause.is_reset());
    reset.is_none_or(|reset| reset.reason() == Some(h2::Reason::REFUSED_STREAM))
}

/// Heeds `Keep-Alive: timeout=N`, with a margin for the time that a request takes to arrive.
fn lifetime(headers: &HeaderMap) -> Lifetime {
    let parameters = headers.get(&KEEP_ALIVE).and_then(|line| line.to_str().ok()).unwrap_or_default();
    let timeout = parameters.split([',', ';']).find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        let seconds = value.trim().trim_matches('"').parse().ok();
        seconds.filter(|_| name.trim().eq_ignore_ascii_case("timeout")).map(Duration::from_secs)
    });
    match timeout {
        Some(timeout) => {
            Lifetime::of(timeout.saturating_sub(Duration::from_secs(1)).max(timeout / 2).min(MAX_IDLE_TIME))
        }
        None => Lifetime { repeatable: MAX_IDLE_TIME, other: SAFE_IDLE_TIME },
    }
}
