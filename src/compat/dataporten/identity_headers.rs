//! The `X-Dataporten-*` headers that the proxy sends to a backend.

use axum::http::{HeaderName, HeaderValue};

use crate::domain::apis::Api;
use crate::domain::values::Text;
use crate::http::gateway::identity::{escaped, plain};
use crate::service::gateway::AdmittedCall;

/// Only for an API that has an exposure, and only those that it shows. A public call has none.
pub fn identity_headers(api: &Api, admitted: &AdmittedCall<'_>) -> Vec<(HeaderName, HeaderValue)> {
    let (Some(exposure), Some(identity)) = (&api.exposure, &admitted.identity) else { return Vec::new() };
    let client = identity
        .consumer_key()
        .map_or_else(|| identity.caller.application.id.to_string(), ToString::to_string);
    let secondary = identity
        .user()
        .into_iter()
        .flat_map(|user| &user.secondary_ids)
        .filter(|id| exposure.shows_secondary(id));
    let secondary = Vec::from_iter(secondary.map(Text::as_str)).join(",");
    let subscopes = Vec::from_iter(admitted.scopes.iter().filter_map(|name| name.subscope())).join(",");
    let all = [
        ("x-dataporten-clientid", exposure.clientid, Some(plain(&client))),
        ("x-dataporten-userid", exposure.userid, identity.user().map(|user| user.id.0.into())),
        ("x-dataporten-userid-sec", Some(!secondary.is_empty()), Some(escaped(&secondary))),
        ("x-dataporten-scopes", exposure.scopes, Some(plain(&subscopes))),
    ];
    let shown = all.into_iter().filter(|(_, is_shown, _)| *is_shown == Some(true));
    shown.filter_map(|(name, _, value)| Some((HeaderName::from_static(name), value?))).collect()
}
