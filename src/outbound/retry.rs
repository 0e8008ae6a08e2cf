//! When a request may be sent a second time.

use hyper::body::Body as _;
use hyper::header::{HeaderName, HeaderValue};
use hyper::http::Extensions;
use hyper::{Method, Request};

use super::Body;

/// Larger copies are rare, and an idle connection should not keep their memory.
const KEPT_BUFFER_BYTES: usize = 4 << 10;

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
    /// Boxed, since each future that it passes through would otherwise hold room for it.
    pub request: Box<Request<Body>>,
    pub retry: Retry,
}

impl PendingRequest {
    /// Only an idempotent request without a body may be sent twice (RFC 9110 §9.2.2).
    pub fn new(request: Request<Body>) -> Self {
        let is_repeatable = request.method().is_idempotent() && request.body().is_end_stream();
        Self { request: request.into(), retry: if is_repeatable { Retry::Allowed } else { Retry::Forbidden } }
    }
}

/// What it takes to send a request again. Cloning each request's `HeaderMap` would cost 3% of a proxied call.
#[derive(Default)]
pub(super) struct RequestCopy {
    method: Method,
    extensions: Extensions,
    /// The target, and then each header's name and value. Each ends with a line feed, which none can contain.
    lines: Vec<u8>,
}

impl RequestCopy {
    pub fn replace_with(&mut self, request: &Request<Body>) {
        self.method = request.method().clone();
        self.extensions = request.extensions().clone();
        self.lines.clear();
        self.lines.shrink_to(KEPT_BUFFER_BYTES);
        self.push(request.uri().path_and_query().map_or("/", |target| target.as_str()).as_bytes());
        for (name, value) in request.headers() {
            self.push(name.as_ref());
            self.push(value.as_bytes());
        }
    }

    fn push(&mut self, line: &[u8]) {
        self.lines.extend_from_slice(line);
        self.lines.push(b'\n');
    }

    pub fn second_attempt(&self) -> Option<PendingRequest> {
        let mut lines = self.lines.split(|byte| *byte == b'\n');
        let mut request = Box::<Request<Body>>::default();
        *request.method_mut() = self.method.clone();
        *request.extensions_mut() = self.extensions.clone();
        *request.uri_mut() = lines.next()?.try_into().ok()?;
        while let (Some(name), Some(value)) = (lines.next(), lines.next()) {
            request
                .headers_mut()
                .append(HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value).ok()?);
        }
        Some(PendingRequest { request, retry: Retry::Used })
    }
}
