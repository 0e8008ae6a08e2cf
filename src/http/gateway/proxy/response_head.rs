//! Rewrites a backend's response headers. The response shares the portal's origin, and must not affect it.

use axum::http::header::{
    CONTENT_LENGTH, CONTENT_SECURITY_POLICY, SET_COOKIE, TRANSFER_ENCODING, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue};

use super::request_head::remove;
use crate::domain::gateway::header_name;
use crate::http::portal;

/// Gives a backend's HTML page an opaque origin, and keeps it from running scripts.
const POLICY: HeaderValue = HeaderValue::from_static("sandbox; default-src 'none'; frame-ancestors 'none'");

/// A browser applies these to the whole origin.
const ORIGIN_WIDE: [&str; 12] = [
    "accept-ch",
    "alt-svc",
    "clear-site-data",
    "expect-ct",
    "nel",
    "public-key-pins",
    "report-to",
    "service-worker-allowed",
    "set-cookie",
    "set-cookie2",
    "strict-transport-security",
    "use-as-dictionary",
];

/// `prefix` is the path under which clients reach the API.
pub fn rewrite(mut headers: HeaderMap, prefix: &str) -> HeaderMap {
    let cookies: Vec<_> =
        headers.get_all(SET_COOKIE).iter().filter_map(|line| confine(line, prefix)).collect();
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    remove(&mut headers, |name| {
        header_name::is_hop_by_hop(name)
            || ORIGIN_WIDE.contains(&name)
            || name.starts_with("access-control-")
            // An nginx in front would obey these, and serve any of its internal locations.
            || (name.starts_with("x-accel-") && name != "x-accel-buffering")
    });
    for cookie in cookies {
        headers.append(SET_COOKIE, cookie);
    }
    headers.insert(CONTENT_SECURITY_POLICY, POLICY);
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers
}

/// Limits a backend's cookie to this API's path. None if it could be mistaken for a portal cookie.
fn confine(line: &HeaderValue, prefix: &str) -> Option<HeaderValue> {
    let mut parts = line.as_bytes().split(|byte| *byte == b';');
    let cookie = parts.next().filter(|cookie| !portal::could_be_own_cookie(cookie))?;
    let mut own_path = &b""[..];
    let mut others = Vec::new();
    for attribute in parts {
        let mut halves = attribute.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        match (halves.next()?.to_ascii_lowercase().as_slice(), halves.next().unwrap_or_default()) {
            // A browser ignores a path of over 1,024 bytes.
            (b"path", path @ [b'/', _, ..]) if path.len() <= 500 => own_path = path,
            (b"path" | b"domain", _) => {}
            _ => others.push(attribute),
        }
    }
    // The path comes first, so that a browser that reads only so many attributes still sees it.
    let root: &[u8] = if prefix.is_empty() && own_path.is_empty() { b"/" } else { prefix.as_bytes() };
    let path = [b" Path=", root, own_path].concat();
    HeaderValue::from_bytes(&[&[cookie, &path], others.as_slice()].concat().join(&b';')).ok()
}
