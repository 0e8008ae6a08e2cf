//! How each type of value is written in JSON.

use std::collections::BTreeSet;
use std::str::FromStr;

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::fields::{Fields, Reader, object_schema, typed};
use super::usage_report::Format;
use crate::domain::accounts::access::{Module, Rank};
use crate::domain::accounts::account::{Email, OrganizationSlug, Password, Role, Username};
use crate::domain::accounts::api_key::{ApiKeyKind, ApiKeySecret, ApiKeyStatus};
use crate::domain::accounts::sign_in::{Attempt, LinkToken, Pin};
use crate::domain::apis::api::{ApiSlug, ApiStatus, BaseUrl, Version};
use crate::domain::apis::context::Context;
use crate::domain::apis::cors::WebOrigin;
use crate::domain::apis::exposure::{Exposure, SecondaryId};
use crate::domain::apis::profile::{Limit, SharedBy};
use crate::domain::apis::resource::{Method, PathTemplate};
use crate::domain::apis::scope::ScopeName;
use crate::domain::apis::upstream::{CredentialHeader, PinnedCertificate, UpstreamAuth, UpstreamSecret};
use crate::domain::applications::application::{RedirectUri, TokenFormat};
use crate::domain::applications::custom_claims::CustomClaims;
use crate::domain::applications::key_pair::KeyType;
use crate::domain::applications::trust::{KeySetUrl, MAX_KEYS, OutsideIssuer, PublicKey, WorkloadSubject};
use crate::domain::audit::{Action, Door, ObjectType, PublicId};
use crate::domain::subscriptions::subscription::{Approval, SubscriptionStatus};
use crate::domain::tokens::validity::Validity;
use crate::domain::usage::metering::Outcome;
use crate::domain::values::id::{
    AccountId, ApiKeyId, ApplicationId, ProfileId, RowId, SubscriptionId, TokenId,
};
use crate::domain::values::limits::{LIST_ITEMS, RESOURCES};
use crate::domain::values::page::Search;
use crate::domain::values::text::{Choice, Description, Invalid, Markdown, Name, ensure};
use crate::domain::values::time::Timestamp;
use crate::domain::values::time_span::TimeSpan;
use crate::service::apis::edit::{ResourceEdit, ScopeEdit, UpstreamEdit};
use crate::service::applications::trust_edit::WorkloadEdit;
use crate::service::projects::remote_edit::RemoteEdit;
use crate::service::shared::error::{Code, Objection};
use crate::service::shared::validation::Extent;
use crate::service::subscriptions::ScopeDecision;

const TIME_SPAN: &str = r"^([0-9]{1,6}\.)?([01]?[0-9]|2[0-3]):[0-5]?[0-9]:[0-5]?[0-9](\.[0-9]{1,7})?$";

pub trait Wire: Sized {
    const MAX_IN_A_LIST: usize = LIST_ITEMS;

    /// None if it is wrong, which is then objected to under `key`.
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self>;

    fn schema() -> Value;

    /// From a path or a query.
    fn read_text(text: &str, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        let value = match Self::schema()["type"].as_str() {
            Some("integer") => text.parse::<i64>().ok().map(Value::from),
            Some("boolean") => text.to_ascii_lowercase().parse::<bool>().ok().map(Value::from),
            // The plus of an offset arrives as a space if it was not escaped.
            _ if Self::schema()["format"] == "date-time" && text.contains('T') => {
                Some(text.replace(' ', "+").into())
            }
            _ => None,
        };
        Self::read(&value.unwrap_or_else(|| text.into()), key, objections)
    }
}

/// A value with no parts.
pub trait Scalar: Sized {
    const MAX_IN_A_LIST: usize = LIST_ITEMS;

    fn parse(value: &Value) -> Result<Self, Invalid>;

    fn schema() -> Value;
}

impl<T: Scalar> Wire for T {
    const MAX_IN_A_LIST: usize = <T as Scalar>::MAX_IN_A_LIST;

    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        T::parse(value).map_err(|reason| objections.push(Objection::at(key, Code::Invalid, reason))).ok()
    }

    fn schema() -> Value {
        <T as Scalar>::schema()
    }
}

pub fn text<T: FromStr<Err = Invalid>>(value: &Value) -> Result<T, Invalid> {
    value.as_str().ok_or(Invalid::new("must be a string"))?.parse()
}

pub fn integer(value: &Value) -> Result<i64, Invalid> {
    // JSON does not tell 5 from 5.0, and nor do some of the languages that write it.
    let whole = || {
        value
            .as_f64()
            .filter(|number| number.fract() == 0.0 && number.abs() < 9e15)
            .map(|number| number as i64)
    };
    value.as_i64().or_else(whole).ok_or(Invalid::new("must be a whole number"))
}

macro_rules! scalars {
    ($parse:expr, $schema:expr => $($name:ty),*) => {$(
        impl $crate::http::shared::values::Scalar for $name {
            fn parse(value: &Value) -> Result<Self, Invalid> {
                $parse(value)
            }

            fn schema() -> Value {
                $schema
            }
        }
    )*};
}

pub(crate) use scalars;

/// Lets answers hold these types too.
macro_rules! components {
    ($($name:ty),*) => {$(
        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                $crate::http::shared::fields::typed(<Self as $crate::http::shared::values::Scalar>::schema())
            }
        }

        impl utoipa::ToSchema for $name {}
    )*};
}

pub(crate) use components;

macro_rules! choices {
    ($($name:ty),*) => {
        scalars!(text, json!({"type": "string", "enum": Vec::from_iter(Self::ALL.iter().map(|choice| choice.as_str()))}) => $($name),*);
        components!($($name),*);
    };
}

choices!(
    Action,
    ApiKeyKind,
    ApiKeyStatus,
    ApiStatus,
    Approval,
    Door,
    Format,
    KeyType,
    Method,
    Module,
    ObjectType,
    Outcome,
    Rank,
    SharedBy,
    SubscriptionStatus,
    TokenFormat,
    UpstreamAuth
);
scalars!(text, json!({"type": "string"}) => Description, Markdown);
scalars!(text, json!({"type": "string", "minLength": 1}) => Name, PublicId, Role, ScopeName, Search, Username, Version);
scalars!(text, json!({"type": "string", "minLength": 1, "format": "password"}) => Attempt, LinkToken, UpstreamSecret);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9_-]{1,100}$"}) => CredentialHeader);
scalars!(text, json!({"type": "string", "minLength": 1, "examples": ["https://app.example.org"]}) => WebOrigin);
scalars!(text, json!({"type": "string", "minLength": 8, "format": "password"}) => Password);
scalars!(text, json!({"type": "string", "pattern": "^[0-9]{6,32}$"}) => Pin);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9-]{1,64}$"}) => ApiSlug);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9_.:-]{1,64}$"}) => OrganizationSlug);
scalars!(text, json!({"type": "string", "pattern": "^/"}) => Context, PathTemplate);
scalars!(text, json!({"type": "string", "format": "email"}) => Email);
scalars!(text, json!({"type": "string", "format": "uri", "examples": ["https://backend.example.org"]}) => BaseUrl);
scalars!(text, json!({"type": "string", "format": "date-time"}) => Timestamp);
scalars!(text, json!({"type": "string", "pattern": TIME_SPAN, "examples": ["01:00:00"]}) => TimeSpan);
scalars!(|value: &Value| value.as_bool().ok_or(Invalid::new("must be true or false")), json!({"type": "boolean"}) => bool);
scalars!(|value| integer(value)?.try_into(), json!({"type": "integer", "minimum": 0, "maximum": i32::MAX}) => Limit);
scalars!(|value| integer(value).map(Self::new), json!({"type": "integer", "format": "int64"}) => AccountId, ApiKeyId, ApplicationId, ProfileId, SubscriptionId, TokenId);
scalars!(validity, json!({"oneOf": [<TimeSpan as Scalar>::schema(), {"type": "integer", "enum": [-1]}]}) => Validity);
scalars!(text, json!({"type": "string", "minLength": 1}) => ApiKeySecret, PinnedCertificate, RedirectUri);
scalars!(text, json!({"type": "string", "pattern": "^[^,:]+:[^,]+$", "examples": ["feide:kari@example.org"]}) => SecondaryId);
scalars!(|value| structure(value).and_then(Self::checked), exposure_schema() => Exposure);
scalars!(text, json!({"type": "string", "minLength": 1}) => OutsideIssuer, WorkloadSubject);
scalars!(text, json!({"type": "string", "format": "uri", "examples": ["https://client.example.org/jwks.json"]}) => KeySetUrl);
scalars!(Self::checked, json!({"type": "object", "examples": [{"tenant": "north"}]}) => CustomClaims);
components!(CustomClaims, Exposure, Timestamp);

impl Scalar for PublicKey {
    const MAX_IN_A_LIST: usize = MAX_KEYS;

    fn parse(value: &Value) -> Result<Self, Invalid> {
        text(value)
    }

    fn schema() -> Value {
        json!({"type": "string", "minLength": 1})
    }
}

pub fn structure<T: serde::de::DeserializeOwned>(value: &Value) -> Result<T, Invalid> {
    ensure(value.is_object(), "must be an object")?;
    serde_path_to_error::deserialize(value)
        .map_err(|error| Invalid::new(format!("is malformed at {:.200}", error.to_string())))
}

fn exposure_schema() -> Value {
    let flag = json!({"type": "boolean"});
    let secondary = json!({"oneOf": [flag, {"type": "array", "items": {"type": "string"}}]});
    json!({"type": "object", "properties": {"clientid": flag, "userid": flag, "scopes": flag, "groups": flag, "userid_sec": secondary}})
}

/// A token lives whole seconds, so a fraction is dropped.
fn validity(value: &Value) -> Result<Validity, Invalid> {
    let seconds = match value.as_str().map(str::trim) {
        Some("-1") => Some(-1),
        Some(span) => span.parse::<TimeSpan>().ok().and_then(|span| span.0.as_secs().try_into().ok()),
        None => integer(value).ok().filter(|number| *number == -1),
    };
    let expected =
        "must be a time span from 00:00:01 to 36500.00:00:00, such as 01:00:00, or -1 to never expire";
    seconds.and_then(|seconds| seconds.try_into().ok()).ok_or(Invalid::new(expected))
}

/// A time span, or -1 for tokens that never expire.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum TokenValidity {
    Span(String),
    Forever(i8),
}

impl From<Validity> for TokenValidity {
    fn from(validity: Validity) -> Self {
        if validity == Validity::FOREVER {
            Self::Forever(-1)
        } else {
            Self::Span(TimeSpan(validity.duration()).to_string())
        }
    }
}

/// `null` clears the field.
impl<T: Wire> Wire for Option<T> {
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::read(value, key, objections).map(Some) }
    }

    fn schema() -> Value {
        json!({"oneOf": [T::schema(), {"type": "null"}]})
    }
}

/// With a wrong item it is None as a whole, so that no later objection points at the wrong index.
impl<T: Wire> Wire for Vec<T> {
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        let Some(items) = value.as_array().filter(|items| items.len() <= T::MAX_IN_A_LIST) else {
            objections.push(Objection::at(
                key,
                Code::Invalid,
                format!("must be an array of at most {} items", T::MAX_IN_A_LIST),
            ));
            return None;
        };
        let read: Vec<_> = items
            .iter()
            .enumerate()
            .map(|(index, item)| T::read(item, &format!("{key}[{index}]"), objections))
            .collect();
        read.into_iter().collect()
    }

    fn schema() -> Value {
        json!({"type": "array", "maxItems": T::MAX_IN_A_LIST, "items": T::schema()})
    }
}

impl<T: Wire + Ord> Wire for BTreeSet<T> {
    fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
        Vec::read(value, key, objections).map(Self::from_iter)
    }

    fn schema() -> Value {
        <Vec<T> as Wire>::schema()
    }
}

pub fn object<T: Fields>(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<T> {
    let earlier = objections.len();
    let Some(members) = value.as_object() else {
        objections.push(Objection::at(key, Code::Invalid, "must be an object"));
        return None;
    };
    let fields =
        Reader { members, prefix: format!("{key}."), extent: Extent::Whole, is_query: false, objections }
            .read();
    (objections.len() == earlier).then_some(fields)
}

macro_rules! objects {
    ($($name:ty, at most $max:expr;)*) => {$(
        impl Wire for $name {
            const MAX_IN_A_LIST: usize = $max;

            fn read(value: &Value, key: &str, objections: &mut Vec<Objection>) -> Option<Self> {
                object(value, key, objections)
            }

            fn schema() -> Value {
                object_schema::<Self>()
            }
        }
    )*};
}

objects! {
    ResourceEdit, at most RESOURCES;
    ScopeEdit, at most LIST_ITEMS;
    ScopeDecision, at most LIST_ITEMS;
    RemoteEdit, at most LIST_ITEMS;
    UpstreamEdit, at most LIST_ITEMS;
    WorkloadEdit, at most LIST_ITEMS;
}
