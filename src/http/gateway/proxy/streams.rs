//! Streams proxied bodies without buffering them, with a timeout on every wait.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::trailers::RequestTrailers;
use crate::http::server::socket_timeouts::{InFlightGuard, LazyTimer};
use crate::http::shared::BodyError;
use crate::outbound;
use crate::service::gateway::StreamEnd;

/// A body with a known length up to this is not treated as a stream, so it is not watched for withdrawal.
const LARGEST_MESSAGE: u64 = 64 << 10;

/// A future that completes when a call in progress loses its access to the API.
pub type AccessLostFuture = BoxFuture<'static, StreamEnd>;

pub fn is_stream(body: &impl HttpBody) -> bool {
    body.size_hint().exact().is_none_or(|length| length > LARGEST_MESSAGE)
}

type Polled = Poll<Option<Result<Frame<Bytes>, outbound::BodyError>>>;

/// What the two directions of a gRPC call share. Data in either keeps both open, and a failure ends both.
#[derive(Clone, Default)]
pub struct Duplex(Arc<Mutex<DuplexState>>);

#[derive(Default)]
struct DuplexState {
    last_frame: Option<Instant>,
    failure: Option<BodyError>,
}

impl Duplex {
    /// Gives the first failure in either direction, since the other's is only its consequence.
    fn note(&self, polled: Polled) -> Polled {
        let mut state = self.0.lock();
        match polled {
            Poll::Ready(Some(Ok(_))) => state.last_frame = Some(Instant::now()),
            Poll::Ready(Some(Err(error))) => {
                state.failure = state.failure.or(error.downcast_ref().copied());
                return Poll::Ready(Some(Err(state.failure.map_or(error, Into::into))));
            }
            _ => {}
        }
        polled
    }
}

/// A body that fails if it stalls for longer than `max_pause`, or if its call loses access.
pub struct WatchedBody<B, H> {
    body: B,
    max_pause: Duration,
    waiting_since: Option<Instant>,
    alarm: LazyTimer,
    withdrawal: Option<AccessLostFuture>,
    /// If true, a withdrawal ends the body normally. Otherwise the body fails, so it cannot look complete.
    may_end_anywhere: bool,
    is_withdrawn: bool,
    duplex: Option<Duplex>,
    /// A guard, such as the backend connection, that must live as long as the body.
    _held: H,
}

impl<B, H> WatchedBody<B, H> {
    pub fn new(body: B, max_pause: Duration, withdrawal: Option<AccessLostFuture>, held: H) -> Self {
        Self {
            body,
            max_pause,
            waiting_since: None,
            alarm: LazyTimer::default(),
            withdrawal,
            may_end_anywhere: false,
            is_withdrawn: false,
            duplex: None,
            _held: held,
        }
    }

    pub fn sharing(self, duplex: Option<Duplex>) -> Self {
        Self { duplex, ..self }
    }

    /// For server-sent events, where a client discards a partial event, reconnects, and is then refused.
    pub fn end_cleanly_on_withdrawal(self, may_end_anywhere: bool) -> Self {
        Self { may_end_anywhere, ..self }
    }
}

impl<B: HttpBody<Data = Bytes, Error: Into<outbound::BodyError>> + Unpin, H> WatchedBody<B, H> {
    fn poll_own_direction(&mut self, cx: &mut Context<'_>) -> Polled {
        if self.withdrawal.take_if(|withdrawal| withdrawal.as_mut().poll(cx).is_ready()).is_some() {
            self.is_withdrawn = true;
        }
        if self.is_withdrawn {
            return Poll::Ready((!self.may_end_anywhere).then(|| Err(BodyError::Withdrawn.into())));
        }
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) {
            self.waiting_since = None;
            return Poll::Ready(frame.map(|frame| frame.map_err(Into::into)));
        }
        let waiting_since = *self.waiting_since.get_or_insert_with(Instant::now);
        let last_frame = self.duplex.as_ref().and_then(|duplex| duplex.0.lock().last_frame);
        let deadline = last_frame.map_or(waiting_since, |at| at.max(waiting_since)) + self.max_pause;
        self.alarm
            .poll(cx, deadline)
            .map(|rung| Some(rung.map_err(|_| BodyError::Stalled(self.max_pause).into())))
    }
}

impl<B, H> HttpBody for WatchedBody<B, H>
where
    B: HttpBody<Data = Bytes, Error: Into<outbound::BodyError>> + Unpin,
    H: Unpin,
{
    type Data = Bytes;
    type Error = outbound::BodyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let polled = self.poll_own_direction(cx);
        match &self.duplex {
            Some(duplex) => duplex.note(polled),
            None => polled,
        }
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    // No `size_hint`, so that a response to HEAD keeps the backend's Content-Length, or its lack of one.
}

enum Stage {
    /// When the body last made progress. Since then the proxy has been waiting for the backend.
    Moved(Instant),
    WaitingForClient,
    Failed(BodyError),
}

/// Tracks a request body's progress, so that a slow client is not reported as a backend timeout.
pub struct Upload {
    /// None if the request has no body.
    stage: Option<Arc<Mutex<Stage>>>,
    pub backend_timeout: Duration,
}

impl Upload {
    pub fn begin(
        body: WatchedBody<Body, InFlightGuard>,
        trailers: Option<RequestTrailers>,
        backend_timeout: Duration,
    ) -> (Self, outbound::Body) {
        if body.is_end_stream() {
            return (Self { stage: None, backend_timeout }, outbound::Body::default());
        }
        let stage = Arc::new(Mutex::new(Stage::Moved(Instant::now())));
        let watched = ActivityTracked { body, trailers, stage: stage.clone() }.boxed_unsync();
        (Self { stage: Some(stage), backend_timeout }, watched)
    }

    /// Awaits `answer`. None if the backend neither reads more of the body nor responds within its timeout.
    pub async fn unless_stalled<T>(&self, answer: impl Future<Output = T> + Unpin) -> Option<T> {
        let Some(stage) = &self.stage else { return timeout(self.backend_timeout, answer).await.ok() };
        let last_move = || match *stage.lock() {
            Stage::Moved(at) => at,
            Stage::WaitingForClient | Stage::Failed(_) => Instant::now(),
        };
        unless_idle(answer, self.backend_timeout, last_move).await
    }

    pub fn failure(&self) -> Option<BodyError> {
        if let Stage::Failed(error) = *self.stage.as_ref()?.lock() { Some(error) } else { None }
    }
}

struct ActivityTracked {
    body: WatchedBody<Body, InFlightGuard>,
    trailers: Option<RequestTrailers>,
    stage: Arc<Mutex<Stage>>,
}

impl HttpBody for ActivityTracked {
    type Data = Bytes;
    type Error = outbound::BodyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        *self.stage.lock() = match &polled {
            Poll::Pending => Stage::WaitingForClient,
            Poll::Ready(Some(Err(error))) => {
                Stage::Failed(error.downcast_ref().copied().unwrap_or(BodyError::Broken))
            }
            Poll::Ready(_) => Stage::Moved(Instant::now()),
        };
        match &self.trailers {
            Some(trailers) => polled.map_ok(|frame| trailers.filter(frame)),
            None => polled,
        }
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.body.size_hint()
    }
}

/// The caller pins `work`, since an async function holds room for an argument twice.
pub async fn unless_idle<T>(
    mut work: impl Future<Output = T> + Unpin,
    limit: Duration,
    last_move: impl Fn() -> Instant,
) -> Option<T> {
    let mut deadline = Instant::now() + limit;
    loop {
        if let Ok(done) = timeout_at(deadline, &mut work).await {
            return Some(done);
        }
        deadline = last_move() + limit;
        if deadline <= Instant::now() {
            return None;
        }
    }
}
