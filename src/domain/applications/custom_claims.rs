//! Custom claims about an application, which an administrator sets and backends receive.

use std::fmt::Write;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::domain::values::{Invalid, ensure};

const MAX_BYTES: usize = 2048;
const MAX_DEPTH: usize = 4;
const MAX_NAME: usize = 128;

/// Claim names used by JWTs, introspection or Keyward, and others that validators read as identity or scope.
const RESERVED: [&str; 22] = [
    "iss",
    "sub",
    "aud",
    "exp",
    "nbf",
    "iat",
    "jti",
    "active",
    "client_id",
    "cnf",
    "key_type",
    "scope",
    "token_type",
    "username",
    "acr",
    "act",
    "amr",
    "auth_time",
    "authorization_details",
    "azp",
    "may_act",
    "scp",
];

#[derive(Debug, PartialEq)]
struct ClaimsJson {
    members: Map<String, Value>,
    ascii_json: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CustomClaims(Option<Arc<ClaimsJson>>);

impl CustomClaims {
    pub fn checked(value: &Value) -> Result<Self, Invalid> {
        let members =
            value.as_object().ok_or(Invalid::new("must be a table or an object of names and values"))?;
        for (name, value) in members {
            let is_plain =
                (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic());
            ensure(is_plain, format!("may have only names of 1 to {MAX_NAME} visible ASCII characters"))?;
            // Some JSON readers, such as Go's, match names in any case.
            let is_free = !RESERVED.iter().any(|reserved| reserved.eq_ignore_ascii_case(name));
            ensure(is_free, format!("cannot set \"{name}\", which is a registered claim or Keyward's own"))?;
            check_value(value, 1)?;
        }
        let claims = Self::stored(members.clone());
        ensure(
            claims.ascii_json().len() <= MAX_BYTES,
            format!("may take at most {MAX_BYTES} bytes as JSON"),
        )?;
        Ok(claims)
    }

    pub fn stored(members: Map<String, Value>) -> Self {
        Self(
            (!members.is_empty()).then(|| Arc::new(ClaimsJson { ascii_json: ascii_json(&members), members })),
        )
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The claims as ASCII-only JSON, safe in an HTTP header. Empty if there are no claims.
    pub fn ascii_json(&self) -> &str {
        self.0.as_ref().map_or("", |stated| &stated.ascii_json)
    }
}

/// Nulls are rejected because a TOML catalog cannot express one, and every stored value must be exportable.
fn check_value(value: &Value, depth: usize) -> Result<(), Invalid> {
    ensure(depth <= MAX_DEPTH, format!("may be at most {MAX_DEPTH} levels deep"))?;
    match value {
        Value::Null => Err(Invalid::new("may not hold a null")),
        Value::Number(number) => ensure(number.is_i64() || number.is_f64(), "has a number that is too large"),
        Value::Array(items) => items.iter().try_for_each(|item| check_value(item, depth + 1)),
        Value::Object(members) => members.values().try_for_each(|member| check_value(member, depth + 1)),
        Value::Bool(_) | Value::String(_) => Ok(()),
    }
}

fn ascii_json(members: &Map<String, Value>) -> String {
    let mut ascii = String::new();
    for unit in serde_json::to_string(members).unwrap_or_default().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte.into()),
            _ => drop(write!(ascii, "\\u{unit:04x}")),
        }
    }
    ascii
}

impl FromStr for CustomClaims {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let expected = |_| Invalid::new("must be a JSON object, such as {\"tenant\": \"north\"}");
        Self::checked(&serde_json::from_str(raw).map_err(expected)?)
    }
}

impl Serialize for CustomClaims {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().flat_map(|stated| &stated.members))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn any_text_makes_a_plain_header_that_reads_back(text in "(?s).{0,20}") {
            let claims = json!({"a": text, "b": [{text.as_str(): 1}]});
            let checked = CustomClaims::checked(&claims).unwrap();
            prop_assert!(checked.ascii_json().bytes().all(|byte| matches!(byte, b' '..=b'~')));
            prop_assert_eq!(serde_json::from_str::<Value>(checked.ascii_json()).unwrap(), claims);
        }
    }
}
