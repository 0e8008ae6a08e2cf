//! Trailers pass in both directions, except for the fields that could not pass as headers.

use axum::http::header::{CONTENT_LENGTH, TRAILER, TRANSFER_ENCODING};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, Version};
use bytes::Bytes;
use hyper::body::Frame;

use super::{request_head, response_head};
use crate::domain::apis::{Api, KeyLocations};
use crate::domain::gateway::header_name;
use crate::http::gateway::credential;
use crate::http::shared::items;

/// The proxy checks or sets these as headers. A backend might merge trailers into its headers.
const CHECKED_AS_HEADERS: [&str; 4] = ["cookie", "referer", "via", "x-request-id"];

/// Decides which of a request's trailers reach the backend.
pub struct RequestTrailers {
    key_locations: KeyLocations,
    upstream_header: Option<String>,
}

impl RequestTrailers {
    /// None if the request cannot have trailers.
    pub fn of(api: &Api, head: &Parts) -> Option<Self> {
        (head.version == Version::HTTP_2 || head.headers.contains_key(TRANSFER_ENCODING)).then(|| Self {
            key_locations: api.api_key_in.clone(),
            upstream_header: api
                .upstream_credential
                .as_ref()
                .map(|upstream| upstream.header_name().to_owned()),
        })
    }

    pub fn withholds(&self, name: &str) -> bool {
        let mut guarded = CHECKED_AS_HEADERS.into_iter().chain(self.upstream_header.as_deref());
        request_head::is_always_removed(name)
            || header_name::is_method_override(name)
            || credential::is_key_header(&self.key_locations, name)
            || guarded.any(|guarded| header_name::is_spelling_of(name, guarded))
    }

    pub fn filter(&self, frame: Frame<Bytes>) -> Frame<Bytes> {
        without(frame, |name| self.withholds(name))
    }
}

pub fn of_response(frame: Frame<Bytes>) -> Frame<Bytes> {
    without(frame, response_head::is_removed)
}

fn without(mut frame: Frame<Bytes>, is_withheld: impl Fn(&str) -> bool) -> Frame<Bytes> {
    if let Some(trailers) = frame.trailers_mut() {
        request_head::remove(trailers, is_withheld);
    }
    frame
}

/// The `Trailer` header without the withheld names. None if no name is left.
pub fn announced(headers: &HeaderMap, is_withheld: impl Fn(&str) -> bool) -> Option<HeaderValue> {
    let names = items(headers, TRAILER).filter_map(|name| str::from_utf8(name).ok());
    let kept =
        Vec::from_iter(names.filter(|name| !name.is_empty() && !is_withheld(&name.to_ascii_lowercase())));
    if kept.is_empty() { None } else { kept.join(", ").try_into().ok() }
}

/// HTTP/1.1 has trailers only in a chunked body, and hyper sends only those that are announced.
pub fn announce(headers: &mut HeaderMap, names: HeaderValue) {
    headers.remove(CONTENT_LENGTH);
    headers.insert(TRAILER, names);
}
