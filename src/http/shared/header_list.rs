//! Headers whose value is a list.

use axum::http::{HeaderMap, HeaderName};

/// The comma-separated items of a header, from all of its lines.
pub fn items(headers: &HeaderMap, name: HeaderName) -> impl DoubleEndedIterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
}
