//! Finding a call's credential, and keeping Keyward's credentials from the backend.
//!
//! A place for a key may also hold a value that is the backend's own, as in `?key=colour`. Only a look-up
//! can tell the two apart, so it is made where there is more than one value to choose from.

use std::borrow::Cow;

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderName};
use url::form_urlencoded;

use super::GatewayError;
use crate::domain::accounts::KEY_LENGTHS;
use crate::domain::apis::{DEFAULT_KEY_HEADER, DEFAULT_KEY_PARAMETERS, KeyLocations, TOKEN_PARAMETER};
use crate::domain::gateway::is_spelling_of;
use crate::domain::values::Invalid;
use crate::http::shared::authorization;
use crate::service::gateway::{KnownKey, PresentedCredential};

/// The access token in the `Authorization` header.
pub fn token(headers: &HeaderMap) -> Result<Option<PresentedCredential<'_>>, GatewayError> {
    let sent_as = |scheme| authorization::credentials(headers, scheme).map_err(GatewayError::bad_request);
    let proof = || authorization::proof(headers).unwrap_or(Err(Invalid::new("is missing")));
    let token = match sent_as("Bearer")? {
        Some(token) => Some((token, None)),
        None => sent_as("DPoP")?.map(|token| (token, Some(proof()))),
    };
    Ok(token.map(|(token, proof)| PresentedCredential {
        unverified: text(token),
        as_token: true,
        as_key: false,
        proof,
    }))
}

enum Place<'a> {
    Header(&'a HeaderName),
    /// By its position in the query.
    Parameter(usize),
}

struct KeyField<'a> {
    place: Place<'a>,
    value: Cow<'a, str>,
    /// Whether the API takes a key here. A key is removed from some other places too.
    is_listed: bool,
    is_token_parameter: bool,
}

/// The values of a call that could be keys.
pub struct KeyFields<'a, 'q> {
    query: &'q str,
    fields: Vec<KeyField<'a>>,
}

/// What is left of a call without its keys.
pub struct WithoutKeys<'a> {
    /// Owned only if something was removed. The other parameters keep their encoding and order.
    pub query: Cow<'a, str>,
    /// To be removed.
    pub key_headers: Vec<HeaderName>,
}

impl<'a, 'q: 'a> KeyFields<'a, 'q> {
    pub fn find(locations: &KeyLocations, headers: &'a HeaderMap, query: &'q str) -> Self {
        let mut fields = Vec::new();
        for (name, value) in headers.iter().filter(|(name, _)| is_key_header(locations, name.as_str())) {
            let is_token = name == AUTHORIZATION && !matches!(token(headers), Ok(None));
            fields.extend((!is_token).then(|| KeyField {
                place: Place::Header(name),
                value: text(value.as_bytes()),
                is_listed: locations.headers().any(|listed| listed.eq_ignore_ascii_case(name.as_str())),
                is_token_parameter: false,
            }));
        }
        for (index, parameter) in query.split('&').enumerate() {
            let Some((name, value)) = form_urlencoded::parse(parameter.as_bytes()).next() else { continue };
            let is_listed = locations.has_parameter(&name);
            if is_listed || DEFAULT_KEY_PARAMETERS.contains(&name.as_ref()) {
                let is_token_parameter = name == TOKEN_PARAMETER;
                fields.push(KeyField {
                    place: Place::Parameter(index),
                    value,
                    is_listed,
                    is_token_parameter,
                });
            }
        }
        Self { query, fields }
    }

    /// An empty value is none, since gateways and forms send those.
    fn offered(&self) -> impl Iterator<Item = &KeyField<'a>> + Clone {
        self.fields.iter().filter(|field| field.is_listed && !field.value.is_empty())
    }

    /// The one value in the API's places for a key. None if there are none, or several.
    pub fn only_value(&self) -> Option<&str> {
        let first = &self.offered().next()?.value;
        self.offered().all(|field| field.value == *first).then_some(first)
    }

    /// The values that may or may not be keys, other than `credential`.
    pub fn in_doubt(&self, credential: Option<&str>) -> Vec<&str> {
        let values = self.fields.iter().map(|field| field.value.as_ref());
        let mut values =
            Vec::from_iter(values.filter(|value| Some(*value) != credential && could_be_key(value)));
        values.sort_unstable();
        values.dedup();
        values
    }

    pub fn has_token_parameter(&self) -> bool {
        self.offered().any(|field| field.is_token_parameter)
    }

    /// The call's one credential. `known` has those of the values in doubt that are keys.
    pub fn credential(
        &self,
        token: Option<PresentedCredential<'a>>,
        known: &[KnownKey],
        is_handshake: bool,
    ) -> Result<Option<PresentedCredential<'a>>, GatewayError> {
        let may_call =
            |field: &&KeyField<'_>| known.iter().any(|key| key.may_call && key.value == field.value);
        let takes_token = |field: &&KeyField<'_>| field.is_token_parameter && is_handshake;
        let key = || {
            let field = self
                .offered()
                .find(takes_token)
                .or(self.offered().find(may_call))
                .or(self.offered().next())?;
            let unverified = field.value.clone();
            Some(PresentedCredential { unverified, as_token: takes_token(&field), as_key: true, proof: None })
        };
        let Some(mut found) = token.or_else(key) else { return Ok(None) };
        for field in self.offered() {
            if field.value == found.unverified {
                found.as_key = true;
            } else if may_call(&field) {
                return Err(GatewayError::bad_request("the request has two different credentials; send one"));
            }
        }
        Ok(Some(found))
    }

    pub fn remove(
        &self,
        credential: Option<&PresentedCredential<'_>>,
        known: &[KnownKey],
    ) -> WithoutKeys<'q> {
        let is_removed = |field: &&KeyField<'_>| {
            let is_unused_place =
                field.is_listed && field.value.is_empty() && credential.is_some_and(|found| found.as_key);
            field.is_token_parameter
                || is_unused_place
                || credential.is_some_and(|found| field.value.contains(found.unverified.as_ref()))
                || known.iter().any(|key| key.value == field.value)
        };
        let mut key_headers = Vec::new();
        let mut parameters = Vec::new();
        for field in self.fields.iter().filter(is_removed) {
            match field.place {
                Place::Header(name) if key_headers.contains(name) => {}
                Place::Header(name) => key_headers.push(name.clone()),
                Place::Parameter(index) => parameters.push(index),
            }
        }
        if parameters.is_empty() {
            return WithoutKeys { query: self.query.into(), key_headers };
        }
        let kept =
            self.query.split('&').enumerate().filter(|(index, _)| parameters.binary_search(index).is_err());
        WithoutKeys {
            query: Vec::from_iter(kept.map(|(_, parameter)| parameter)).join("&").into(),
            key_headers,
        }
    }
}

impl WithoutKeys<'_> {
    pub fn target(&self, path: &str) -> String {
        [path, if self.query.is_empty() { "" } else { "?" }, &self.query].concat()
    }
}

/// Tries strict UTF-8 first, because `from_utf8_lossy` is slow on text as long as a JWT.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from)
}

fn could_be_key(value: &str) -> bool {
    KEY_LENGTHS.contains(&value.chars().count())
}

/// Whether a URL, such as a `Referer`, has a value that could be a credential. It is not looked up.
pub fn may_be_in_url(locations: &KeyLocations, url: &str) -> bool {
    let query = url.split_once('?').unwrap_or_default().1;
    let no_headers = HeaderMap::new();
    let KeyFields { fields, .. } = KeyFields::find(locations, &no_headers, query);
    fields.iter().any(|field| field.is_token_parameter || could_be_key(&field.value))
}

/// In any spelling, whether or not it holds a key in this call.
pub fn is_key_header(locations: &KeyLocations, name: &str) -> bool {
    is_spelling_of(name, DEFAULT_KEY_HEADER) || locations.headers().any(|listed| is_spelling_of(name, listed))
}

/// These never reach a backend, whatever they hold. A browser may fill `Authorization` with a password for
/// Keyward's own origin.
pub fn is_token_header(name: &str) -> bool {
    ["authorization", "dpop"].iter().any(|plain| is_spelling_of(name, plain))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const KEY: &str = "a-key-of-keywards";

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_real_key_is_removed_and_nothing_else(
            query in "((key|%6Bey|authkey|apikey|monkey|Key|)(=([ab%+=]{1,3}|a-key-of-keywards|%61-key-of-keywards|the-backends-own-key))&){0,5}",
            lists_apikey: bool,
            has_token: bool,
        ) {
            let own = KeyLocations::checked(vec!["query:apikey".parse().unwrap()]).unwrap();
            let locations = if lists_apikey { own } else { KeyLocations::default() };
            let headers = HeaderMap::from_iter(has_token.then(|| (AUTHORIZATION, "Bearer token".parse().unwrap())));
            let fields = KeyFields::find(&locations, &headers, &query);
            let token = token(&headers).unwrap();
            let in_doubt = fields.in_doubt(if has_token { Some("token") } else { fields.only_value() });
            let known = Vec::from_iter(in_doubt.contains(&KEY).then(|| KnownKey { value: KEY.into(), may_call: true }));

            let pairs = form_urlencoded::parse(query.as_bytes());
            let offers_key = pairs.into_iter().any(|(name, value)| locations.has_parameter(&name) && value == KEY);
            let credential = fields.credential(token, &known, false);
            prop_assert_eq!(credential.is_err(), has_token && offers_key);
            if let Ok(credential) = credential && (has_token || offers_key) {
                prop_assert_eq!(&credential.as_ref().unwrap().unverified, if has_token { "token" } else { KEY });
                let is_watched = |name: &str| locations.has_parameter(name) || name == "key" || name == "authkey";
                let others = pairs.filter(|(name, value)| !(is_watched(name) && value == KEY));
                let passed_on = fields.remove(credential.as_ref(), &known).query;
                prop_assert!(form_urlencoded::parse(passed_on.as_bytes()).eq(others), "{passed_on}");
            }
        }
    }
}
