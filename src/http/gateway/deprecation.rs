//! The headers that tell a deprecated API's callers to move on.

use std::time::{Duration, UNIX_EPOCH};

use axum::http::header::LINK;
use axum::http::{HeaderMap, HeaderName};

use super::identity::plain;
use crate::domain::apis::Api;
use crate::domain::values::Issuer;

/// RFC 9745.
const DEPRECATION: HeaderName = HeaderName::from_static("deprecation");
/// RFC 8594.
const SUNSET: HeaderName = HeaderName::from_static("sunset");

pub fn mark(api: &Api, issuer: &Issuer, answer: &mut HeaderMap) {
    let Some(since) = api.deprecated_since() else { return };
    // RFC 9745 §4: the sunset must not be earlier than the deprecation.
    let since = api.sunset_at.map_or(since, |sunset| since.min(sunset));
    answer.insert(DEPRECATION, plain(&format!("@{}", since.seconds())));
    if let Some(sunset) = api.sunset_at {
        let time = UNIX_EPOCH + Duration::from_secs(sunset.seconds().unsigned_abs());
        answer.insert(SUNSET, plain(&httpdate::fmt_http_date(time)));
    }
    if let Some(successor) = api.successor() {
        answer.append(LINK, plain(&format!("<{}>; rel=\"successor-version\"", successor.url(issuer))));
    }
}
