//! What the claims of a client's assertion must say (RFC 7523 §3), once its signature has been verified.

use std::time::Duration;

use serde_json::Value;

use crate::domain::applications::ConsumerKey;
use crate::domain::values::{Invalid, Issuer, Text, Timestamp, ensure, secret_type};

pub const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// How far a client's clock may be from ours.
pub const SKEW: Duration = Duration::from_mins(1);

const LONGEST_LIFE: Duration = Duration::from_hours(1);

secret_type!(
    /// A secret, because anyone who holds an assertion can use it: once, or until expiry for a workload's.
    ClientAssertion
);

/// A `jti`, and how long to remember it. After `until`, its JWT is refused as too old anyway.
pub struct SingleUseId<'a> {
    pub jti: &'a str,
    pub until: Timestamp,
}

/// Checks an assertion that the client signed itself. `audiences` are the accepted `aud` values.
pub fn check_self_signed<'a>(
    claims: &'a Value,
    key: &ConsumerKey,
    audiences: &[String],
    now: Timestamp,
) -> Result<SingleUseId<'a>, Invalid> {
    ensure(
        claims["iss"] == key.as_str() && claims["sub"] == key.as_str(),
        "must have the consumer key as both iss and sub",
    )?;
    check_audience(claims, audiences)?;
    let expiry = check_times(claims, now)?;
    ensure(expiry <= now + LONGEST_LIFE + SKEW, "must have an exp that is at most an hour ahead")?;
    Ok(SingleUseId { jti: jti(claims)?, until: expiry + SKEW })
}

/// Checks a workload's token from an external issuer, which may be long-lived and sent many times.
pub fn check_workload_token(claims: &Value, issuer: &Issuer, now: Timestamp) -> Result<(), Invalid> {
    check_audience(claims, &[issuer.to_string()])?;
    check_times(claims, now).map(drop)
}

/// Allows only one audience, because a second audience could replay the assertion to Keyward.
fn check_audience(claims: &Value, accepted: &[String]) -> Result<(), Invalid> {
    let only = match claims["aud"].as_array().map(Vec::as_slice) {
        Some([only]) => only,
        _ => &claims["aud"],
    };
    match accepted.iter().any(|name| only == name) {
        true => Ok(()),
        false => Err(Invalid::new(format!("must have one aud, which is {}", accepted.join(" or ")))),
    }
}

/// Requires an `exp`, and returns it.
fn check_times(claims: &Value, now: Timestamp) -> Result<Timestamp, Invalid> {
    check_stated_times(claims, now)?;
    time(claims, "exp")?.ok_or(Invalid::new("has no exp"))
}

/// Checks `exp`, `nbf` and `iat` where present, as for any JWT (RFC 7519 §4.1).
pub fn check_stated_times(claims: &Value, now: Timestamp) -> Result<(), Invalid> {
    ensure(time(claims, "exp")?.is_none_or(|expiry| now < expiry + SKEW), "has expired")?;
    for name in ["nbf", "iat"] {
        if time(claims, name)?.is_some_and(|start| start > now + SKEW) {
            return Err(Invalid::new(format!("has an {name} in the future")));
        }
    }
    Ok(())
}

pub fn time(claims: &Value, name: &str) -> Result<Option<Timestamp>, Invalid> {
    let read = |value: &Value| {
        let seconds =
            value.as_f64().ok_or_else(|| Invalid::new(format!("has an {name} that is not a number")))?;
        Ok(Timestamp((seconds * 1000.0) as i64))
    };
    claims.get(name).map(read).transpose()
}

pub fn jti(claims: &Value) -> Result<&str, Invalid> {
    claims["jti"].as_str().filter(|jti| !jti.is_empty()).ok_or(Invalid::new("must have a jti, as a string"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_jti_is_remembered_for_as_long_as_its_assertion_passes(exp in prop_oneof![-100.0..4000.0, any::<f64>()], later in 0..4_000_000i64) {
            let claims = json!({"iss": "a", "sub": "a", "aud": "k", "jti": "1", "exp": exp});
            let check = |now| check_self_signed(&claims, &"a".parse().unwrap(), &["k".to_owned()], Timestamp(now));
            prop_assert_eq!(check(0).is_ok(), exp > -60.0 && exp < 3660.001);
            if let Ok(first) = check(0) {
                prop_assert_eq!(check(later).is_ok(), Timestamp(later) < first.until);
            }
        }
    }
}
