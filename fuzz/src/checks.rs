//! What must hold for any input, beside that nothing panics.

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderValue};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use percent_encoding::percent_decode;
use url::{Url, form_urlencoded};

use crate::crypto::dpop;
use crate::domain::apis::{KeyLocations, Resource, Resources, ScopeLimits, ScopeName, ScopeSet};
use crate::domain::applications::{CustomClaims, PublicKey};
use crate::domain::gateway::{RequestPath, Segment};
use crate::domain::tokens::{ProofContext, TokenHandle, Validity};
use crate::domain::values::{Text, TimeSpan, Timestamp};
use crate::http::shared::authorization;
use crate::http::gateway::credential::{self, KeyFields};
use crate::service::gateway::KnownKey;
use crate::http::oauth::form::Form;

/// The input as a header, as a form and as a query.
pub fn credentials(input: &[u8]) {
    let with_header = |value| HeaderMap::from_iter([(AUTHORIZATION, value)]);
    if let Ok(headers) = HeaderValue::from_bytes(input).map(with_header) {
        let locations = KeyLocations::checked(vec!["header:Authorization".parse().unwrap()]).unwrap();
        if let Ok(token) = credential::token(&headers) {
            let _ = KeyFields::find(&locations, &headers, "key=a").credential(token, &[], true);
        }
        if let Ok(Some(basic)) = authorization::basic(&headers) {
            let again = format!("Basic {}", BASE64_STANDARD.encode([&basic.user[..], b":", &basic.password].concat()));
            let again = authorization::basic(&with_header(again.parse().unwrap())).unwrap().unwrap();
            assert!((again.user, again.password) == (basic.user, basic.password));
        }
    }
    match Form::parse(input) {
        Ok(mut form) if input.is_ascii() => {
            // Where it is UTF-8, another decoder finds the same.
            let pairs = form_urlencoded::parse(input.trim_ascii());
            for (name, value) in pairs.filter(|(name, value)| !(name.contains('\u{fffd}') || value.contains('\u{fffd}'))) {
                if !matches!(&*name, "resource" | "audience") {
                    assert_eq!(form.take(&name).unwrap_or_default(), value);
                }
            }
        }
        Ok(_) => {}
        Err(refusal) => assert!(refusal.0.bytes().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte))),
    }
    if let Ok(query) = str::from_utf8(input) {
        let no_headers = HeaderMap::new();
        let fields = KeyFields::find(&KeyLocations::default(), &no_headers, query);
        let keys = Vec::from_iter(fields.in_doubt(None).into_iter().map(|value| KnownKey { value: value.into(), may_call: true }));
        let passed_on = fields.remove(None, &keys).query;
        let mut pairs = form_urlencoded::parse(passed_on.as_bytes());
        assert!(pairs.all(|(name, value)| (name != "key" && name != "authkey") || keys.iter().all(|key| key.value != value)));
    }
}

pub fn scopes(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let limits = ScopeLimits { count: 8, length: 32 };
    if let Ok(set) = ScopeSet::parse(&text, limits) {
        let written = set.to_string();
        assert!(set.iter().count() <= limits.count && HeaderValue::from_str(&written).is_ok() && !written.contains(['"', '\\']));
        assert!(ScopeSet::parse(&written, limits).as_ref() == Ok(&set) && ScopeSet::stored(&written) == set);
    }
    if let Ok(name) = text.parse::<ScopeName>() {
        let _ = (name.api_named_by_prefix(), name.subscope(), name.is_device());
        assert!(name.is_reserved() || ScopeSet::stored(name.as_str()).contains(&name));
    }
}

/// The first line is a call's path, and each further one a resource's.
pub fn paths(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let mut lines = text.split('\n');
    let mut resources = Resources::default();
    let Some(Ok(path)) = lines.next().map(RequestPath::parse) else { return };
    for template in lines.filter_map(|line| line.parse().ok()) {
        let _ = resources.push(Resource::new("GET".parse().unwrap(), template, Default::default()));
    }
    let twin = path.as_str().strip_suffix('/').map_or(format!("{}/", path.as_str()), str::to_owned);
    let twin = Vec::from_iter(twin.split('/').skip(1).map(Segment::unchecked));
    let matches = |resource: &Resource| resource.path.matches(path.segments()) || resource.path.matches(&twin);
    let is_listed = resources.is_empty() || resources.iter().any(matches);
    assert!(is_listed || resources.route("GET", &path).is_err());

    // However often a backend decodes it, a URL parser finds as many segments.
    let mut decoded = path.as_str().as_bytes().to_vec();
    for _ in 0..4 {
        let mut url = Url::parse("http://backend.example").unwrap();
        url.set_path(&String::from_utf8_lossy(&decoded));
        assert_eq!(url.path_segments().unwrap().count(), path.segments().len());
        decoded = percent_decode(&decoded).collect();
    }
}

/// Also points in time, and validities.
pub fn time_spans(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(span) = text.parse::<TimeSpan>() {
        assert_eq!(span.to_string().parse(), Ok(span));
    }
    if let Ok(time) = text.parse::<Timestamp>() {
        assert!((Timestamp(0)..=Timestamp::LAST).contains(&time));
        assert_eq!(time.to_string().parse(), Ok(time));
    }
    if let Ok(validity) = text.parse::<Validity>() {
        assert_eq!(i64::from(validity).to_string().parse(), Ok(validity));
    }
}

pub fn tokens(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Some(handle) = TokenHandle::claimed_by(&text) {
        let again = TokenHandle::claimed_by(&handle.opaque_token()).unwrap();
        assert_eq!((again.id, again.random), (handle.id, handle.random));
        // An opaque token has one spelling.
        assert!(!text.starts_with("kwt_") || text == handle.opaque_token());
    }
}

/// The input as pasted keys, as custom claims, and as the key in a proof that nobody has signed.
pub fn keys(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for key in PublicKey::each_in(&text).into_iter().filter_map(|key| key.parse::<PublicKey>().ok()) {
        assert!(key.verifying_key().is_some() && key.as_str().parse::<PublicKey>().is_ok());
    }
    if let Ok(claims) = text.parse::<CustomClaims>() {
        assert!(HeaderValue::from_str(claims.ascii_json()).is_ok());
    }
    let context = ProofContext { method: "GET", base: "http://a", path: "/b", token: None };
    for algorithm in ["RS256", "ES256"] {
        let header = format!(r#"{{"typ": "dpop+jwt", "alg": "{algorithm}", "jwk": {text}}}"#);
        let parts = [header.as_bytes(), br#"{"jti": "1", "htm": "GET", "htu": "http://a/b", "iat": 0}"#, &[1; 64]];
        let proof = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
        assert!(dpop::verify(&proof, &context, Timestamp(0)).is_err());
    }
}
