//! The places in which a call may carry its credential.

use std::borrow::Cow;

use axum::http::{HeaderMap, HeaderName};
use url::form_urlencoded;

use super::GatewayError;
use crate::domain::gateway::is_spelling_of;
use crate::domain::values::Invalid;
use crate::http::shared::authorization;
use crate::service::gateway::PresentedCredential;

const KEY_HEADER: HeaderName = HeaderName::from_static("x-api-key");

/// GeoServer's clients send `authkey`.
const KEY_PARAMETERS: [&str; 2] = ["key", "authkey"];

/// Finds the call's token or key. An empty key is ignored, since gateways and forms send empty values.
pub fn find<'a>(
    headers: &'a HeaderMap,
    query: &'a str,
) -> Result<Option<PresentedCredential<'a>>, GatewayError> {
    let sent_as = |scheme| authorization::credentials(headers, scheme).map_err(GatewayError::bad_request);
    let proof = || authorization::proof(headers).unwrap_or(Err(Invalid::new("is missing")));
    let token = match sent_as("Bearer")? {
        Some(token) => Some((token, None)),
        None => sent_as("DPoP")?.map(|token| (token, Some(proof()))),
    };
    let in_headers = headers.get_all(KEY_HEADER).into_iter().map(|key| text(key.as_bytes()));
    let in_query = query.split('&').filter_map(key_in);

    let mut found = token.map(|(token, proof)| PresentedCredential {
        unverified: text(token),
        as_token: true,
        as_key: false,
        proof,
    });
    for key in in_headers.chain(in_query).filter(|key| !key.is_empty()) {
        match &mut found {
            None => {
                found =
                    Some(PresentedCredential { unverified: key, as_token: false, as_key: true, proof: None })
            }
            Some(first) if first.unverified == key => first.as_key = true,
            Some(_) => {
                return Err(GatewayError::bad_request("the request has two different credentials; send one"));
            }
        }
    }
    Ok(found)
}

/// Tries strict UTF-8 first, because `from_utf8_lossy` is slow on text as long as a JWT.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
}

fn key_in(parameter: &str) -> Option<Cow<'_, str>> {
    let (name, value) = form_urlencoded::parse(parameter.as_bytes()).next()?;
    KEY_PARAMETERS.contains(&name.as_ref()).then_some(value)
}

/// The path and query for the backend, without any API key. Other parameters keep their encoding and order.
pub fn target_without_key(path: &str, query: &str) -> String {
    if query.is_empty() {
        return path.to_owned();
    }
    let query =
        query.split('&').filter(|parameter| key_in(parameter).is_none()).collect::<Vec<_>>().join("&");
    [path, if query.is_empty() { "" } else { "?" }, &query].concat()
}

pub fn is_in_url(url: &str) -> bool {
    url.split_once('?')
        .is_some_and(|(_, query)| query.split('&').any(|parameter| key_in(parameter).is_some()))
}

pub fn is_header(name: &str) -> bool {
    ["authorization", "dpop", KEY_HEADER.as_str()].iter().any(|plain| is_spelling_of(name, plain))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn whatever_is_read_as_a_key_is_stripped_and_nothing_else(query in "((key|%6Bey|ke%79|monkey|Key|a|)(=[a-b%+=]{0,3})?&){0,5}") {
            let stripped = target_without_key("", &query).replacen('?', "", 1);
            let others = form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| name != "key");
            prop_assert!(form_urlencoded::parse(stripped.as_bytes()).eq(others));
            prop_assert!(find(&HeaderMap::new(), &stripped).unwrap().is_none());
        }
    }
}
