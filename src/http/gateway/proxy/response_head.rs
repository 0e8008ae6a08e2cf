//! Rewrites a backend's response headers. The response shares the portal's origin, and must not affect it.

use axum::http::header::{
    CONTENT_LENGTH, CONTENT_SECURITY_POLICY, SET_COOKIE, TRANSFER_ENCODING, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue};

use super::links::PublicUrls;
use super::request_head::remove;
use super::trailers;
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

/// `name` is in lower case.
pub fn is_removed(name: &str) -> bool {
    header_name::is_hop_by_hop(name)
        || ORIGIN_WIDE.contains(&name)
        || name.starts_with("access-control-")
        // An nginx in front would obey these, and serve any of its internal locations.
        || (name.starts_with("x-accel-") && name != "x-accel-buffering")
}

pub fn rewrite(mut headers: HeaderMap, urls: &PublicUrls<'_>) -> HeaderMap {
    let cookies: Vec<_> = headers.get_all(SET_COOKIE).iter().filter_map(|line| confine(line, urls)).collect();
    let trailer_names = trailers::announced(&headers, is_removed);
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    remove(&mut headers, is_removed);
    urls.rewrite(&mut headers);
    if let Some(names) = trailer_names {
        trailers::announce(&mut headers, names);
    }
    for cookie in cookies {
        headers.append(SET_COOKIE, cookie);
    }
    headers.insert(CONTENT_SECURITY_POLICY, POLICY);
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers
}

/// Limits a backend's cookie to this API's path. None if it could be mistaken for a portal cookie.
fn confine(line: &HeaderValue, urls: &PublicUrls<'_>) -> Option<HeaderValue> {
    let mut parts = line.as_bytes().split(|byte| *byte == b';');
    let cookie = parts.next().filter(|cookie| !portal::could_be_own_cookie(cookie))?;
    let mut own_path = "";
    let mut others = Vec::new();
    for attribute in parts {
        let mut halves = attribute.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        match (halves.next()?.to_ascii_lowercase().as_slice(), halves.next().unwrap_or_default()) {
            // A browser ignores a path of over 1,024 bytes.
            (b"path", path @ [b'/', ..]) if path.len() <= 500 => {
                own_path = urls.cookie_path(str::from_utf8(path).unwrap_or("/"));
            }
            (b"path" | b"domain", _) => {}
            _ => others.push(attribute),
        }
    }
    // The path comes first, so that a browser that reads only so many attributes still sees it.
    let root = if urls.prefix.is_empty() && own_path.is_empty() { "/" } else { urls.prefix };
    let path = [" Path=", root, own_path].concat().into_bytes();
    HeaderValue::from_bytes(&[&[cookie, &path], others.as_slice()].concat().join(&b';')).ok()
}
