//! The headers that tell a backend who is calling.

use std::borrow::Cow;

use axum::http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::domain::apis::Api;
use crate::domain::gateway::Identity;
use crate::domain::values::{Choice, Text};
use crate::service::gateway::AdmittedCall;

const USER: HeaderName = HeaderName::from_static("x-keyward-user");
const CLAIMS: HeaderName = HeaderName::from_static("x-keyward-claims");

pub static NAMES: [HeaderName; 9] = [
    HeaderName::from_static("x-keyward-api"),
    HeaderName::from_static("x-keyward-client-id"),
    HeaderName::from_static("x-keyward-application"),
    HeaderName::from_static("x-keyward-application-id"),
    HeaderName::from_static("x-keyward-profile"),
    HeaderName::from_static("x-keyward-scopes"),
    HeaderName::from_static("x-keyward-key-type"),
    USER,
    CLAIMS,
];

/// True for an empty user or claims header. Most calls have neither value, so the proxy omits them.
pub fn is_empty_optional_header((name, value): &(HeaderName, HeaderValue)) -> bool {
    value.is_empty() && (name == USER || name == CLAIMS)
}

/// Percent-encoded along with all non-ASCII text, which frameworks would each decode differently.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// The identity headers. A header is empty if the call has no such value, or the API's exposure hides it.
/// All are empty for a call to a public resource.
pub fn headers(
    api: &Api,
    admitted: &AdmittedCall<'_>,
) -> impl Iterator<Item = (HeaderName, HeaderValue)> + use<> {
    let values = match &admitted.identity {
        Some(identity) => values(api, identity, admitted),
        None => std::array::from_fn(|_| HeaderValue::from_static("")),
    };
    NAMES.iter().cloned().zip(values)
}

fn values(api: &Api, identity: &Identity, admitted: &AdmittedCall<'_>) -> [HeaderValue; 9] {
    let application =
        Some(&identity.caller.application).filter(|_| api.exposes(|exposure| exposure.clientid));
    let user = identity.user().filter(|_| api.exposes(|exposure| exposure.userid));
    let scopes = admitted.scopes.iter().filter(|_| api.exposes(|exposure| exposure.scopes));
    [
        plain(api.slug.as_str()),
        plain(application.and(identity.consumer_key()).map_or("", Text::as_str)),
        escaped(application.map_or("", |application| application.name.as_str())),
        application.map_or_else(|| plain(""), |application| application.id.0.into()),
        escaped(admitted.profile.map_or("", |profile| profile.name.as_str())),
        plain(&Vec::from_iter(scopes.map(|name| name.as_str())).join(" ")),
        HeaderValue::from_static(identity.caller.key_type.as_str()),
        escaped(user.map_or("", |account| account.username.as_str())),
        plain(application.map_or("", |application| application.claims.ascii_json())),
    ]
}

pub fn plain(text: &str) -> HeaderValue {
    HeaderValue::from_str(text).unwrap_or(HeaderValue::from_static(""))
}

pub fn escaped(text: &str) -> HeaderValue {
    plain(&Cow::from(utf8_percent_encode(text, ESCAPED)))
}
