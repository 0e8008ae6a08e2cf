//! Compresses stylesheets, scripts and long lists for a client that asks for it.

use axum::http::header::CONTENT_TYPE;
use axum::http::{Extensions, HeaderMap, StatusCode, Version};
use tower_http::CompressionLevel;
use tower_http::compression::predicate::SizeAbove;
use tower_http::compression::{CompressionLayer, Predicate};

/// No HTML: a page has a form token beside text that another site can choose, and its compressed size
/// would give the token away.
const MEDIA_TYPES: [&str; 5] =
    ["application/json", "image/svg+xml", "text/css", "text/csv", "text/javascript"];
const MIN_BYTES: u16 = 2048;

pub fn layer() -> CompressionLayer<impl Predicate> {
    let is_listed = |_: StatusCode, _: Version, headers: &HeaderMap, _: &Extensions| {
        let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
        media_type.is_some_and(|media_type| MEDIA_TYPES.contains(&media_type))
    };
    CompressionLayer::new()
        .quality(CompressionLevel::Fastest)
        .compress_when(SizeAbove::new(MIN_BYTES).and(is_listed))
}
