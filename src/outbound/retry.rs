//! When a request may be sent a second time.

use hyper::Request;
use hyper::body::Body as _;

use super::Body;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    /// If a kept connection closes before any answer, the request is sent once more.
    Allowed,
    Forbidden,
    /// This is the second time, which takes a new connection.
    Used,
}

/// A request that has not been answered yet.
pub struct PendingRequest {
    pub request: Request<Body>,
    pub retry: Retry,
}

impl PendingRequest {
    /// Only an idempotent request without a body may be sent twice (RFC 9110 §9.2.2).
    pub fn new(request: Request<Body>) -> Self {
        let is_repeatable = request.method().is_idempotent() && request.body().is_end_stream();
        Self { request, retry: if is_repeatable { Retry::Allowed } else { Retry::Forbidden } }
    }

    /// The request to send if this one gets no answer.
    pub(super) fn second_attempt(&self) -> Option<Self> {
        (self.retry == Retry::Allowed).then(|| {
            let mut request = Request::default();
            *request.method_mut() = self.request.method().clone();
            *request.uri_mut() = self.request.uri().clone();
            *request.headers_mut() = self.request.headers().clone();
            *request.extensions_mut() = self.request.extensions().clone();
            Self { request, retry: Retry::Used }
        })
    }
}
