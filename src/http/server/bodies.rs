//! Bodies that tell their connection how far they have come.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hyper::body::{Frame, Incoming, SizeHint};

use super::socket_timeouts::{InFlightGuard, RequestTracker};

type Polled<E> = Poll<Option<Result<Frame<Bytes>, E>>>;

/// An HTTP/1.1 request body. Until it has been read to its end, the client may still be sending it.
pub struct TrackedRequestBody {
    body: Incoming,
    progress: RequestTracker,
}

impl TrackedRequestBody {
    pub fn wrap(mut body: Incoming, progress: &RequestTracker, send_continue: bool) -> Body {
        if send_continue {
            // hyper sends `100 Continue` when the body is first polled, and has read none of it before that.
            let _ = Pin::new(&mut body).poll_frame(&mut Context::from_waker(Waker::noop()));
        }
        progress.set_unread_body(!body.is_end_stream());
        if body.is_end_stream() {
            Body::empty()
        } else {
            Body::new(Self { body, progress: progress.clone() })
        }
    }
}

impl HttpBody for TrackedRequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<hyper::Error> {
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        if matches!(polled, Poll::Ready(None)) || self.body.is_end_stream() {
            self.progress.set_unread_body(false);
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A response body that keeps its connection counted as busy.
pub struct InFlightBody {
    body: Body,
    /// Set for HTTP/2, where the connection is busy while the body waits for data to send, but not while it
    /// waits for the client to read.
    streams: Option<RequestTracker>,
    _busy: Option<InFlightGuard>,
}

impl InFlightBody {
    pub fn http1(body: Body, busy: InFlightGuard) -> Self {
        Self { body, streams: None, _busy: Some(busy) }
    }

    pub fn http2(body: Body, streams: RequestTracker) -> Self {
        Self { body, streams: Some(streams), _busy: None }
    }
}

impl HttpBody for InFlightBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled<axum::Error> {
        let busy = self.streams.as_ref().map(RequestTracker::begin_request);
        let polled = Pin::new(&mut self.body).poll_frame(cx);
        if busy.is_some() {
            self._busy = busy.filter(|_| polled.is_pending());
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
