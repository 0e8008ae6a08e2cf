//! `multipart/form-data`, from a body that has been read whole.

use std::convert::Infallible;

use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use bytes::Bytes;

/// None if the body is of another type.
pub fn boundary(headers: &HeaderMap) -> Option<String> {
    multer::parse_boundary(headers.get(CONTENT_TYPE)?.to_str().ok()?).ok()
}

/// The name and content of the first `at_most` parts. None if the body is malformed.
pub async fn parts(body: Bytes, boundary: String, at_most: usize) -> Option<Vec<(String, Bytes)>> {
    let mut reader =
        multer::Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut parts = Vec::new();
    while parts.len() < at_most
        && let Some(field) = reader.next_field().await.ok()?
    {
        parts.push((field.name().unwrap_or_default().to_owned(), field.bytes().await.ok()?));
    }
    Some(parts)
}
