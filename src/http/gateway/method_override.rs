//! Method overrides, with which a call asks the backend to run another HTTP method than the call's own.

use axum::http::header::CONNECTION;
use axum::http::{HeaderMap, Method};
use url::form_urlencoded;

use super::GatewayError;
use crate::domain::gateway::{is_method_override, is_spelling_of};
use crate::http::shared::items;

/// Laravel, Symfony, Spring and Express can all take the method from this query parameter. PHP also reads `.method` as it.
const PARAMETER: &str = "_method";

/// The call's override methods, in upper case as backends read them. Nearly every call has none.
pub fn find(headers: &HeaderMap, query: &str) -> Result<Vec<String>, GatewayError> {
    let mut methods = Vec::new();
    for (name, value) in headers.iter().filter(|(name, _)| is_method_override(name.as_str())) {
        let method = parse(value.as_bytes())
            .ok_or_else(|| GatewayError::bad_request(format!("the header {name} must hold one method")))?;
        // A proxy would strip the header, so the backend would run another method than the one checked.
        if items(headers, CONNECTION).any(|item| item.eq_ignore_ascii_case(name.as_str().as_bytes())) {
            return Err(GatewayError::bad_request(format!("Connection must not name the header {name}")));
        }
        methods.push(method);
    }
    // A `_method` value that is not a valid method is left for the API to interpret.
    let parameters =
        form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| is_spelling_of(name, PARAMETER));
    methods.extend(parameters.filter_map(|(_, value)| parse(value.as_bytes())));
    methods.sort_unstable();
    methods.dedup();
    Ok(methods)
}

fn parse(value: &[u8]) -> Option<String> {
    Method::from_bytes(value.trim_ascii()).ok().map(|method| method.as_str().to_ascii_uppercase())
}
