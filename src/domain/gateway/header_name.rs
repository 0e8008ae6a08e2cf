//! The request headers that are not the caller's to set.
//!
//! Names are compared as CGI and its heirs see them, to which `X_Keyward.User` is `X-Keyward-User`.

/// They are about one connection, or frame the body on it.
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

/// Some backends take these for the request's method.
const METHOD_OVERRIDES: [&str; 3] = ["x-http-method", "x-http-method-override", "x-method-override"];

/// Some backends take these for the request's path.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

/// A backend that was written for WSO2's gateway takes its caller from this.
pub const JWT_ASSERTION: &str = "x-jwt-assertion";

/// The proxy writes these, or a backend would take them for its word. CGI turns `Proxy` into `HTTP_PROXY`.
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

/// Whether the proxy removes the caller's. A method override stays, since admission has checked it.
pub fn is_removed_by_proxy(name: &str) -> bool {
    (is_reserved(name) && !is_method_override(name)) || is_spelling_of(name, JWT_ASSERTION)
}

/// Whether an API may not send its upstream credential in it.
pub fn is_reserved(name: &str) -> bool {
    is_identity(name)
        || is_exposed_identity(name)
        || starts_as(name, "x-forwarded-")
        || is_hop_by_hop(name)
        || is_method_override(name)
        || is_path_override(name)
        || is_among(name, &PROXYS_OWN)
}
