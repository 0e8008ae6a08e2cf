//! CORS. A list decides which origins may call, and a backend's headers never do.

use std::collections::BTreeSet;

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, ORIGIN, VARY,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};

use crate::domain::apis::WebOrigin;

/// The headers are also listed by name, for browsers that do not support `*`.
const EXPOSED: &str =
    "RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset, Retry-After, WWW-Authenticate, *";
const PREFLIGHT_SECONDS: u32 = 600;

/// A preflight from an origin that is not listed.
pub struct ForeignOrigin;

pub struct Cors {
    /// The request's origin, if it is listed.
    origin: Option<HeaderValue>,
    has_list: bool,
}

impl Cors {
    pub fn of(origins: &BTreeSet<WebOrigin>, headers: &HeaderMap) -> Self {
        let is_listed = |origin: &&HeaderValue| origins.iter().any(|listed| listed.covers(origin.as_bytes()));
        Self { origin: headers.get(ORIGIN).filter(is_listed).cloned(), has_list: !origins.is_empty() }
    }

    /// None if the call is not a preflight. A preflight has no credential, so it never reaches the backend.
    pub fn answer_preflight(
        &self,
        method: &str,
        headers: &HeaderMap,
    ) -> Option<Result<(StatusCode, HeaderMap), ForeignOrigin>> {
        if method != "OPTIONS" || !headers.contains_key(ORIGIN) {
            return None;
        }
        let method = headers.get(ACCESS_CONTROL_REQUEST_METHOD)?;
        Some(self.origin.as_ref().ok_or(ForeignOrigin).map(|_| {
            // Allow any method and headers. The real call is still checked, and the page can read a refusal.
            let mut answer = HeaderMap::new();
            answer.insert(ACCESS_CONTROL_ALLOW_METHODS, method.clone());
            answer.extend(
                headers
                    .get(ACCESS_CONTROL_REQUEST_HEADERS)
                    .map(|names| (ACCESS_CONTROL_ALLOW_HEADERS, names.clone())),
            );
            answer.insert(ACCESS_CONTROL_MAX_AGE, PREFLIGHT_SECONDS.into());
            (StatusCode::NO_CONTENT, answer)
        }))
    }

    pub fn mark(self, answer: &mut HeaderMap) {
        if self.has_list {
            answer.append(VARY, HeaderValue::from_static("Origin"));
        }
        if let Some(origin) = self.origin {
            answer.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            answer.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
        }
    }
}
