//! The headers that a backend gets.

use axum::body::HttpBody;
use axum::http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, REFERER, TE, TRAILER, TRANSFER_ENCODING, UPGRADE, VIA,
};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue};

use super::trailers::{self, RequestTrailers};
use crate::compat::dataporten;
use crate::domain::apis::{Api, Protocol};
use crate::domain::gateway::header_name;
use crate::http::gateway::credential::WithoutKeys;
use crate::http::gateway::{credential, identity};
use crate::http::shared::{forwarded_headers, items};
use crate::http::{App, portal};
use crate::service::gateway::AdmittedCall;

const OWN_HOP: &str = "1.1 keyward";

/// One API may call another through Keyward. A call that has passed through this many times is a loop.
const MAX_OWN_HOPS: usize = 5;

const FORWARDED_PREFIX: HeaderName = HeaderName::from_static("x-forwarded-prefix");

pub fn is_always_removed(name: &str) -> bool {
    header_name::is_removed_by_proxy(name) || credential::is_token_header(name)
}

/// Removes headers before it adds any, so that the client's `Connection` header cannot remove Keyward's.
pub fn rewrite(
    app: &App,
    api: &Api,
    admitted: &AdmittedCall<'_>,
    rest: &WithoutKeys<'_>,
    prefix: &str,
    head: Parts,
    body: &impl HttpBody,
) -> HeaderMap {
    let forwarded = forwarded_headers(&head, &app.options.trusted_proxies);
    let trailer_names = head.headers.contains_key(TRAILER).then(|| {
        let filter = RequestTrailers::of(api, &head)?;
        trailers::announced(&head.headers, |name| filter.withholds(name))
    });
    let mut headers = head.headers;
    let takes_trailers = items(&headers, TE).any(|item| item.eq_ignore_ascii_case(b"trailers"));
    let upstream = api.upstream_credential.as_ref();
    let states_length = headers.contains_key(CONTENT_LENGTH);
    remove(&mut headers, |name| {
        is_always_removed(name)
            || rest.key_headers.iter().any(|key_header| key_header == name)
            || upstream.is_some_and(|upstream| header_name::is_spelling_of(name, upstream.header_name()))
    });
    drop_portal_cookies(&mut headers);
    if headers
        .get_all(REFERER)
        .iter()
        .any(|page| credential::may_be_in_url(&api.api_key_in, &String::from_utf8_lossy(page.as_bytes())))
    {
        headers.remove(REFERER);
    }

    headers.reserve(16);
    // Set the framing headers from the actual body, and not from what the client's headers claimed.
    let trailer_names = trailer_names.flatten().filter(|_| !body.is_end_stream());
    match body.size_hint().exact().filter(|_| trailer_names.is_none()) {
        Some(0) if !states_length => None,
        Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
        None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    if let Some(names) = trailer_names {
        trailers::announce(&mut headers, names);
    }
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
        // HTTP/1.1 requires this, and HTTP/2 forbids it.
        if !api.uses_http2() {
            headers.insert(CONNECTION, HeaderValue::from_static("TE"));
        }
    }
    headers.extend(
        identity::headers(api, admitted)
            .filter(|header| admitted.identity.is_none() || !identity::is_empty_optional_header(header)),
    );
    headers.extend(dataporten::identity_headers(api, admitted));
    headers.extend(forwarded);
    // Nothing is stripped from a gRPC call's path.
    if api.protocol == Protocol::Http {
        headers.extend(HeaderValue::from_str(prefix).map(|prefix| (FORWARDED_PREFIX, prefix)));
    }
    headers.append(VIA, HeaderValue::from_static(OWN_HOP));
    if let Some(upstream) = upstream
        && let (Ok(name), Ok(mut value)) = (
            upstream.header_name().parse::<HeaderName>(),
            HeaderValue::from_bytes(upstream.header_value().as_bytes()),
        )
    {
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    headers
}

/// Removes the unwanted headers, and every header that `Connection` names.
pub fn remove(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    let named = items(headers, CONNECTION).filter_map(|name| HeaderName::from_bytes(name).ok());
    let unwanted: Vec<_> =
        headers.keys().filter(|name| is_unwanted(name.as_str())).cloned().chain(named).collect();
    for name in unwanted {
        headers.remove(name);
    }
}

fn drop_portal_cookies(headers: &mut HeaderMap) {
    if !headers.contains_key(COOKIE) {
        return;
    }
    let cookies = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let kept: Vec<_> =
        cookies.map(<[u8]>::trim_ascii).filter(|cookie| !portal::could_be_own_cookie(cookie)).collect();
    match HeaderValue::from_bytes(&kept.join(&b"; "[..])) {
        Ok(line) if !line.is_empty() => headers.insert(COOKIE, line),
        _ => headers.remove(COOKIE),
    };
}

pub fn has_looped(headers: &HeaderMap) -> bool {
    items(headers, VIA).filter(|hop| *hop == OWN_HOP.as_bytes()).count() >= MAX_OWN_HOPS
}

/// Only WebSocket upgrades are forwarded. An upgrade to HTTP/2 would carry further calls unchecked.
pub fn asks_for_websocket(method: &str, headers: &HeaderMap) -> bool {
    method == "GET"
        && names_websocket(headers)
        && items(headers, CONNECTION).any(|item| item.eq_ignore_ascii_case(b"upgrade"))
}

pub fn names_websocket(headers: &HeaderMap) -> bool {
    items(headers, UPGRADE).any(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
}

pub fn switch_to_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}
