//! The request headers that a caller may not set.
//!
//! Names are compared as CGI-style backends see them, so `X_Keyward.User` equals `X-Keyward-User`.

/// Headers that apply to a single connection, or frame the body on that connection.
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// Some backends use these headers in place of the request's method.
const METHOD_OVERRIDES: [&str; 3] = ["x-http-method", "x-http-method-override", "x-method-override"];

/// Some backends use these headers in place of the request's path.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

/// A backend written for WSO2's gateway reads the caller's identity from this header.
pub const JWT_ASSERTION: &str = "x-jwt-assertion";

/// Headers that the proxy sets, or that a backend would assume it set. CGI turns `Proxy` into `HTTP_PROXY`.
const PROXYS_OWN: [&str; 9] = [
    "content-length",
    "expect",
    "forwarded",
    "host",
    "http2-settings",
    "proxy",
    "x-original-method",
    "x-original-uri",
    "x-real-ip",
];

pub fn is_spelling_of(name: &str, plain: &str) -> bool {
    name.len() == plain.len() && starts_as(name, plain)
}

fn starts_as(name: &str, prefix: &str) -> bool {
    let fold = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    name.len() >= prefix.len() && name.bytes().zip(prefix.bytes()).all(|(a, b)| fold(a) == fold(b))
}

fn is_among(name: &str, names: &[&str]) -> bool {
    names.iter().any(|plain| is_spelling_of(name, plain))
}

pub fn is_identity(name: &str) -> bool {
    starts_as(name, "x-keyward-")
}

pub fn is_exposed_identity(name: &str) -> bool {
    starts_as(name, "x-dataporten-")
}

pub fn is_hop_by_hop(name: &str) -> bool {
    is_among(name, &HOP_BY_HOP)
}

pub fn is_method_override(name: &str) -> bool {
    is_among(name, &METHOD_OVERRIDES)
}

pub fn is_path_override(name: &str) -> bool {
    is_among(name, &PATH_OVERRIDES)
}

/// Whether the proxy strips this header from a request. A method override stays: admission has checked it.
pub fn is_removed_by_proxy(name: &str) -> bool {
    (is_reserved(name) && !is_method_override(name)) || is_spelling_of(name, JWT_ASSERTION)
}

/// Whether the header is reserved, so that an API may not use it for its upstream credential.
pub fn is_reserved(name: &str) -> bool {
    is_identity(name)
        || is_exposed_identity(name)
        || starts_as(name, "x-forwarded-")
        || is_hop_by_hop(name)
        || is_method_override(name)
        || is_path_override(name)
        || is_among(name, &PROXYS_OWN)
}
