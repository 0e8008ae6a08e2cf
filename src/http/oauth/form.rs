//! The form that an OAuth2 request carries, read as strictly as RFC 6749 §3.2 asks.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::mem::replace;

use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use memchr::{memchr_iter, memchr2};
use percent_encoding::percent_decode;

use super::OAuthError;
use crate::domain::values::encoding;

const MEDIA_TYPE: &str = "application/x-www-form-urlencoded";

/// Parameters that are refused in a query. Secrets come first, since the error names the first match.
const BODY_ONLY: [&str; 10] = [
    "client_secret",
    "client_assertion",
    "token",
    "client_id",
    "client_assertion_type",
    "grant_type",
    "scope",
    "validity_period",
    "resource",
    "audience",
];

/// The parameters that may be repeated, as RFC 8707 and RFC 8693 allow.
const REPEATABLE: [&str; 2] = ["resource", "audience"];

/// A parameter with no value counts as left out.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Form {
    single: BTreeMap<String, String>,
    repeatable: Vec<(String, String)>,
}

/// Refuses OAuth2 parameters in the query, since URLs end up in logs. Ignoring them would hide the mistake.
pub fn check_query(query: Option<&str>) -> Result<(), OAuthError> {
    let Some(query) = query else { return Ok(()) };
    let names: Vec<_> = pairs(query.as_bytes()).map(|(name, _)| name).collect();
    match BODY_ONLY.iter().find(|known| names.iter().any(|name| name.eq_ignore_ascii_case(known))) {
        Some(name) => {
            Err(OAuthError::invalid_request(format!("{name} is in the query string; send it in the body")))
        }
        None => Ok(()),
    }
}

/// Requires the form media type, with any charset. A missing Content-Type is accepted too.
pub fn check_media_type(headers: &HeaderMap) -> Result<(), OAuthError> {
    let Some(header) = headers.get(CONTENT_TYPE) else { return Ok(()) };
    let media_type = header.as_bytes().split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
    if media_type.eq_ignore_ascii_case(MEDIA_TYPE.as_bytes()) {
        return Ok(());
    }
    Err(not_a_form(match media_type.to_ascii_lowercase().as_slice() {
        [.., b'j', b's', b'o', b'n'] => "JSON",
        b"multipart/form-data" => "multipart",
        _ => "of another Content-Type",
    }))
}

fn not_a_form(what: &str) -> OAuthError {
    OAuthError::invalid_request(format!("the body is {what}; send it as {MEDIA_TYPE}"))
}

impl Form {
    pub fn parse(body: &[u8]) -> Result<Self, OAuthError> {
        // `curl --data-binary @file` sends the file's byte-order mark and last line end too.
        let decoded =
            body.first().filter(|first| !first.is_ascii()).and_then(|_| encoding::decode(body).ok());
        let body = decoded.as_ref().map_or(body, String::as_bytes).trim_ascii();
        if body.starts_with(b"{") {
            return Err(not_a_form("JSON"));
        }
        let mut form = Self::default();
        for (name, value) in pairs(body) {
            if REPEATABLE.contains(&name.as_str()) {
                form.repeatable.extend((!value.is_empty()).then(|| (name, form_decode(value))));
                continue;
            }
            if form.single.contains_key(&name) {
                let is_plain = (1..=32).contains(&name.len())
                    && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
                let which = if is_plain { format!("the parameter {name}") } else { "a parameter".to_owned() };
                return Err(OAuthError::invalid_request(format!("{which} is sent more than once")));
            }
            form.single.insert(name, form_decode(value));
        }
        form.single.retain(|_, value| !value.is_empty());
        Ok(form)
    }

    pub fn take(&mut self, name: &str) -> Option<String> {
        self.single.remove(name)
    }

    pub fn take_all(&mut self, name: &str) -> Vec<String> {
        self.repeatable.extract_if(.., |(found, _)| found == name).map(|(_, value)| value).collect()
    }

    pub fn require(&mut self, name: &str) -> Result<String, OAuthError> {
        self.take(name).ok_or_else(|| OAuthError::missing(name))
    }
}

/// Reads one endpoint's parameters from the form. Unknown parameters are ignored.
pub trait FromForm: Sized {
    fn from_form(form: &mut Form) -> Result<Self, OAuthError>;
}

fn pairs(text: &[u8]) -> impl Iterator<Item = (String, &[u8])> {
    let mut start = 0;
    let ends = memchr_iter(b'&', text).chain([text.len()]);
    ends.map(move |end| &text[replace(&mut start, end + 1)..end]).filter(|pair| !pair.is_empty()).map(
        |pair| {
            let mut halves = pair.splitn(2, |byte| *byte == b'=');
            (form_decode(halves.next().unwrap_or_default()), halves.next().unwrap_or_default())
        },
    )
}

pub fn form_decode(encoded: &[u8]) -> String {
    if memchr2(b'%', b'+', encoded).is_none() {
        return text(encoded);
    }
    let spaced = Vec::from_iter(encoded.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }));
    text(&Cow::from(percent_decode(&spaced)))
}

/// UTF-8, or else Latin-1, which Java's and Python's HTTP clients still default to.
pub fn text(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| encoding_rs::mem::decode_latin1(bytes).into_owned(), str::to_owned)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn it_reads_what_another_encoder_wrote(parameters in prop::collection::btree_map("\\PC{1,5}", "\\PC{1,10}", 0..5)) {
            let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&parameters).finish();
            prop_assert_eq!(Form::parse(body.as_bytes()).unwrap().single, parameters);
        }

        #[test]
        fn a_refusal_keeps_to_the_characters_that_the_rfc_allows(name in "[^&={ \t\r\n\x0c\u{feff}]{1,5}") {
            let refusal = Form::parse(format!("{name}=1&{name}=2").as_bytes()).unwrap_err();
            let description = serde_json::to_value(refusal).unwrap()["error_description"].as_str().unwrap().to_owned();
            prop_assert!(description.chars().all(|c| matches!(c, ' '..='~') && !"\"\\".contains(c)));
        }
    }
}
