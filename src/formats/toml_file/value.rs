//! Turning one TOML value into a checked type.

use std::env::{self, VarError};
use std::str::FromStr;

use serde_json::{Number, Value};
use toml::Spanned;
use toml::de::DeValue;
use zeroize::Zeroizing;

use crate::domain::accounts::{ApiKeyKind, Email, OrganizationSlug, Role, Username};
use crate::domain::apis::{
    ApiSlug, ApiStatus, BaseUrl, Builtin, Context, CredentialHeader, EndpointUrl, HealthCheckPath,
    KeyLocations, Limit, Method, PathTemplate, PinnedCertificate, Protocol, ScopeName, SecondaryExposure,
    SecondaryId, Security, SharedBy, UpstreamAuth, Version, WebOrigin,
};
use crate::domain::applications::{
    ConsumerKey, CustomClaims, ExternalIssuer, KeySetUrl, KeyType, PublicKey, TokenFormat, WorkloadSubject,
};
use crate::domain::subscriptions::SubscriptionStatus;
use crate::domain::tokens::Validity;
use crate::domain::values::{Description, Invalid, Markdown, Name, Seconds, Timestamp, ensure};

pub trait FromToml: Sized {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid>;
}

/// Implements [`FromToml`] for types that are written as text.
macro_rules! written_as_text {
    ($($name:ty),* $(,)?) => {$(
        impl FromToml for $name {
            fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
                text(value)?.parse()
            }
        }
    )*};
}

written_as_text! {
    ApiKeyKind, ApiSlug, ApiStatus, BaseUrl, Builtin, ConsumerKey, Context, CredentialHeader, Description,
    Email, EndpointUrl, ExternalIssuer, HealthCheckPath, KeySetUrl, KeyType, Markdown, Method, Name,
    OrganizationSlug, PathTemplate, PinnedCertificate, Protocol, PublicKey, Role, ScopeName, SecondaryId,
    SharedBy, SubscriptionStatus, TokenFormat, UpstreamAuth, Username, Version, WebOrigin, WorkloadSubject
}

fn text<'a>(value: &'a DeValue<'_>) -> Result<&'a str, Invalid> {
    value.as_str().ok_or(Invalid::new("must be text, in quotes"))
}

/// Also accepts a number in quotes.
fn number(value: &DeValue<'_>) -> Result<i64, Invalid> {
    let parsed = match value {
        DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix()).ok(),
        DeValue::String(text) => text.trim().parse().ok(),
        _ => None,
    };
    parsed.ok_or(Invalid::new("must be a whole number"))
}

impl FromToml for bool {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        let quoted = || value.as_str()?.trim().to_ascii_lowercase().parse().ok();
        value.as_bool().or_else(quoted).ok_or(Invalid::new("must be true or false"))
    }
}

impl FromToml for SecondaryExposure {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        match value.as_array() {
            Some(types) => Self::of_types(
                types.iter().map(|kind| text(kind.get_ref()).map(str::to_owned)).collect::<Result<_, _>>()?,
            ),
            None => bool::from_toml(value).map(Self::All),
        }
    }
}

impl FromToml for Limit {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        number(value)?.try_into()
    }
}

impl FromToml for Validity {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        number(value)?.try_into()
    }
}

impl FromToml for Seconds {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        value.as_str().map_or_else(|| number(value)?.try_into(), str::parse)
    }
}

impl FromToml for KeyLocations {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        let items = value.as_array().ok_or(Invalid::new(r#"must be a list, such as ["header:apikey"]"#))?;
        let read = |(index, item): (usize, &Spanned<DeValue<'_>>)| {
            let location = text(item.get_ref()).and_then(str::parse);
            location.map_err(|reason| Invalid::new(format!("item {} {reason}", index + 1)))
        };
        Self::checked(items.iter().enumerate().map(read).collect::<Result<_, _>>()?)
    }
}

/// TOML's own date or time, or one in quotes.
impl FromToml for Timestamp {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        match value {
            DeValue::Datetime(time) => time.to_string().parse(),
            other => other.as_str().unwrap_or_default().parse(),
        }
    }
}

impl FromToml for Security {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        let expected =
            || Invalid::new(r#"must be a list of lists of scopes, such as [["read", "write"], ["admin"]]"#);
        let alternative = |value: &Spanned<DeValue<'_>>| {
            value
                .get_ref()
                .as_array()
                .ok_or_else(expected)?
                .iter()
                .map(|name| ScopeName::from_toml(name.get_ref()))
                .collect()
        };
        Self::checked(
            value.as_array().ok_or_else(expected)?.iter().map(alternative).collect::<Result<_, _>>()?,
        )
    }
}

impl FromToml for CustomClaims {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        Self::checked(&json(value)?)
    }
}

/// Converts a TOML value to JSON. A date becomes a string.
fn json(value: &DeValue<'_>) -> Result<Value, Invalid> {
    Ok(match value {
        DeValue::String(text) => text.as_ref().into(),
        DeValue::Integer(_) => number(value)?.into(),
        DeValue::Float(float) => {
            let finite = float.as_str().parse().ok().and_then(Number::from_f64);
            finite.ok_or(Invalid::new("may hold only finite numbers"))?.into()
        }
        DeValue::Boolean(flag) => (*flag).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Array(items) => items.iter().map(|item| json(item.get_ref())).collect::<Result<_, _>>()?,
        DeValue::Table(table) => {
            let members =
                table.iter().map(|(name, member)| Ok((name.get_ref().as_ref(), json(member.get_ref())?)));
            members.collect::<Result<_, Invalid>>()?
        }
    })
}

/// TOML has no null, so a value that is present is always `Some`.
impl<T: FromToml> FromToml for Option<T> {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        T::from_toml(value).map(Some)
    }
}

/// A value, or None if the file has the boolean `false` in its place.
pub struct OrFalse<T>(pub Option<T>);

impl<T: FromToml> FromToml for OrFalse<T> {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        (value.as_bool() != Some(false)).then(|| T::from_toml(value)).transpose().map(Self)
    }
}

/// A secret: text, or `{ env = "NAME" }` to take it from the environment.
pub struct Sensitive<T>(pub T);

impl<T: FromStr<Err = Invalid>> FromToml for Sensitive<T> {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        const EXPECTED: &str = "must be text in quotes, or { env = \"NAME\" }";
        let Some(table) = value.as_table() else {
            return value.as_str().ok_or(Invalid::new(EXPECTED))?.parse().map(Self);
        };
        let name = table
            .iter()
            .find(|(key, _)| key.get_ref().eq_ignore_ascii_case("env"))
            .and_then(|(_, name)| name.get_ref().as_str());
        let name = name.filter(|_| table.len() == 1).ok_or(Invalid::new(EXPECTED))?;
        let plain = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        ensure(plain, "env must be a variable's name: letters, digits and underscores")?;
        let failed = |reason: &dyn std::fmt::Display| {
            Invalid::new(format!("the environment variable {name} {reason}"))
        };
        match env::var(name).map(Zeroizing::new) {
            // A variable that was filled from a file often keeps the file's last line end.
            Ok(text) => {
                text.trim_end_matches(['\r', '\n']).parse().map(Self).map_err(|reason| failed(&reason))
            }
            Err(VarError::NotPresent) => Err(failed(&"is not set")),
            Err(VarError::NotUnicode(_)) => Err(failed(&"is not UTF-8")),
        }
    }
}

/// One value or a list of them, as they would be typed on a command line.
pub struct Scalars(pub Vec<String>);

impl FromToml for Scalars {
    fn from_toml(value: &DeValue<'_>) -> Result<Self, Invalid> {
        let scalar = |value: &DeValue<'_>| match value {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(_) => number(value).map(|number| number.to_string()),
            DeValue::Boolean(flag) => Ok(flag.to_string()),
            _ => Err(Invalid::new("must be text, a whole number, true or false")),
        };
        match value.as_array() {
            Some(items) => {
                items.iter().map(|item| scalar(item.get_ref())).collect::<Result<_, _>>().map(Self)
            }
            None => scalar(value).map(|one| Self(vec![one])),
        }
    }
}
