//! The headers that tell a caller how much quota is left.

use std::convert::Infallible;

use axum::http::HeaderName;
use axum::response::{IntoResponseParts, ResponseParts};

use crate::domain::usage::RemainingQuota;
use crate::http::whole_seconds;

const LIMIT: HeaderName = HeaderName::from_static("ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("ratelimit-reset");

#[derive(Debug)]
pub struct RateLimit(pub RemainingQuota);

impl IntoResponseParts for RateLimit {
    type Error = Infallible;

    fn into_response_parts(self, mut parts: ResponseParts) -> Result<ResponseParts, Infallible> {
        let RemainingQuota { limit, remaining, reset, .. } = self.0;
        for (name, number) in [(LIMIT, limit), (REMAINING, remaining), (RESET, whole_seconds(reset))] {
            parts.headers_mut().insert(name, number.into());
        }
        Ok(parts)
    }
}
