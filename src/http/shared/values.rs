//! How each type of value is written in JSON.

use std::collections::BTreeSet;
use std::str::FromStr;

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::{FieldVisitor, Fields, Format, JsonReader, object_schema, typed};
use crate::domain::accounts::{
    ApiKeyKind, ApiKeySecret, ApiKeyStatus, Email, LinkToken, Module, OrganizationSlug, Password,
    PasswordAttempt, Pin, Rank, Role, Username,
};
use crate::domain::apis::{
    ApiSlug, ApiStatus, BaseUrl, Context, CredentialHeader, EndpointState, EndpointUrl, Exposure,
    HealthCheck, HealthCheckPath, KeyLocation, KeyLocations, Limit, Method, PathTemplate, PinnedCertificate,
    Protocol, PublicOperations, ScopeListMeaning, ScopeName, SecondaryId, Security, SharedBy, UpstreamAuth,
    UpstreamSecret, Version, WebOrigin,
};
use crate::domain::applications::{
    CustomClaims, ExternalIssuer, KeySetUrl, KeyType, MAX_KEYS, PublicKey, RedirectUri, TokenFormat,
    WorkloadSubject,
};
use crate::domain::audit::{Action, Channel, ObjectType, PublicId};
use crate::domain::subscriptions::{Approval, SubscriptionStatus};
use crate::domain::tokens::Validity;
use crate::domain::usage::Outcome;
use crate::domain::values::{
    AccountId, ApiKeyId, ApplicationId, Choice, Description, Invalid, LIST_ITEMS, Markdown, Name, ProfileId,
    RESOURCES, RowId, Search, Seconds, SubscriptionId, TimeSpan, Timestamp, TokenId, ensure,
};
use crate::service::apis::edit::{ResourceEdit, ScopeEdit, UpstreamEdit};
use crate::service::applications::trust_edit::WorkloadEdit;
use crate::service::projects::remote_edit::RemoteEdit;
use crate::service::shared::{Code, FieldError, UpdateMode};
use crate::service::subscriptions::ScopeDecision;

const TIME_SPAN: &str = r"^([0-9]{1,6}\.)?([01]?[0-9]|2[0-3]):[0-5]?[0-9]:[0-5]?[0-9](\.[0-9]{1,7})?$";

pub trait FromJson: Sized {
    const MAX_IN_A_LIST: usize = LIST_ITEMS;

    /// None if the value is invalid, in which case a field error is added under `key`.
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self>;

    fn schema() -> Value;

    /// Reads the value from the text of a path segment or a query parameter.
    fn read_text(text: &str, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        let value = match Self::schema()["type"].as_str() {
            Some("integer") => text.parse::<i64>().ok().map(Value::from),
            Some("boolean") => text.to_ascii_lowercase().parse::<bool>().ok().map(Value::from),
            // The `+` of a UTC offset arrives as a space if it was not percent-encoded.
            _ if Self::schema()["format"] == "date-time" && text.contains('T') => {
                Some(text.replace(' ', "+").into())
            }
            _ => None,
        };
        Self::read(&value.unwrap_or_else(|| text.into()), key, field_errors)
    }
}

/// A value that is parsed as a whole, and so has at most one field error.
pub trait JsonScalar: Sized {
    const MAX_IN_A_LIST: usize = LIST_ITEMS;

    fn parse(value: &Value) -> Result<Self, Invalid>;

    fn schema() -> Value;
}

impl<T: JsonScalar> FromJson for T {
    const MAX_IN_A_LIST: usize = <T as JsonScalar>::MAX_IN_A_LIST;

    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        T::parse(value).map_err(|reason| field_errors.push(FieldError::at(key, Code::Invalid, reason))).ok()
    }

    fn schema() -> Value {
        <T as JsonScalar>::schema()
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
        impl $crate::http::shared::JsonScalar for $name {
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

/// Gives these types OpenAPI schemas, so that response types can contain them.
macro_rules! components {
    ($($name:ty),*) => {$(
        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                $crate::http::shared::typed(<Self as $crate::http::shared::JsonScalar>::schema())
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
    EndpointState,
    Format,
    KeyType,
    Module,
    ObjectType,
    Outcome,
    Protocol,
    PublicOperations,
    Rank,
    ScopeListMeaning,
    SharedBy,
    SubscriptionStatus,
    TokenFormat,
    UpstreamAuth
);
// The OpenAPI document names this schema after the audit entry's field that holds it.
impl PartialSchema for Channel {
    fn schema() -> RefOr<Schema> {
        typed(json!({"type": "string", "enum": Self::ALL}))
    }
}

impl ToSchema for Channel {
    fn name() -> std::borrow::Cow<'static, str> {
        "Door".into()
    }
}

scalars!(text, json!({"type": "string"}) => Description, Markdown);
scalars!(text, json!({"type": "string", "minLength": 1}) => Name, PublicId, Role, ScopeName, Search, Username, Version);
scalars!(text, json!({"type": "string", "minLength": 1, "format": "password"}) => PasswordAttempt, LinkToken, UpstreamSecret);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9_-]{1,100}$"}) => CredentialHeader);
scalars!(text, json!({"type": "string", "minLength": 1, "examples": ["https://app.example.org"]}) => WebOrigin);
scalars!(text, json!({"type": "string", "minLength": 8, "format": "password"}) => Password);
scalars!(text, json!({"type": "string", "pattern": "^[0-9]{6,32}$"}) => Pin);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9-]{1,64}$"}) => ApiSlug);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9_.:-]{1,64}$"}) => OrganizationSlug);
scalars!(text, json!({"type": "string", "pattern": "^/"}) => Context, HealthCheckPath, PathTemplate);
scalars!(text, json!({"type": "string", "format": "email"}) => Email);
scalars!(text, json!({"type": "string", "format": "uri", "examples": ["https://backend.example.org"]}) => BaseUrl, EndpointUrl);
scalars!(text, json!({"type": "string", "pattern": "^(header|query):", "examples": ["header:apikey"]}) => KeyLocation);
scalars!(seconds, json!({"oneOf": [<TimeSpan as JsonScalar>::schema(), {"type": "integer", "minimum": 1, "maximum": Seconds::MAX}]}) => Seconds);
scalars!(text, json!({"type": "string", "format": "date-time"}) => Timestamp);
scalars!(text, json!({"type": "string", "pattern": TIME_SPAN, "examples": ["01:00:00"]}) => TimeSpan);
scalars!(|value: &Value| value.as_bool().ok_or(Invalid::new("must be true or false")), json!({"type": "boolean"}) => bool);
scalars!(|value| integer(value)?.try_into(), json!({"type": "integer", "minimum": 0, "maximum": i32::MAX}) => Limit);
scalars!(|value| integer(value).map(Self::new), json!({"type": "integer", "format": "int64"}) => AccountId, ApiKeyId, ApplicationId, ProfileId, SubscriptionId, TokenId);
scalars!(validity, json!({"oneOf": [<TimeSpan as JsonScalar>::schema(), {"type": "integer", "enum": [-1]}]}) => Validity);
scalars!(text, json!({"type": "string", "minLength": 1}) => ApiKeySecret, PinnedCertificate, RedirectUri);
scalars!(text, json!({"type": "string", "pattern": "^[^,:]+:[^,]+$", "examples": ["feide:kari@example.org"]}) => SecondaryId);
scalars!(|value| structure(value).and_then(Self::checked), exposure_schema() => Exposure);
scalars!(text, json!({"type": "string", "minLength": 1}) => ExternalIssuer, WorkloadSubject);
scalars!(text, json!({"type": "string", "format": "uri", "examples": ["https://client.example.org/jwks.json"]}) => KeySetUrl);
scalars!(Self::checked, json!({"type": "object", "examples": [{"tenant": "north"}]}) => CustomClaims);
scalars!(text, json!({"type": "string", "pattern": "^[A-Za-z0-9_-]{1,24}$", "examples": ["GET"]}) => Method);
components!(CustomClaims, Exposure, Method, Timestamp);

impl FromJson for Security {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        let checked = Self::checked(Vec::read(value, key, field_errors)?);
        checked.map_err(|reason| field_errors.push(FieldError::at(key, Code::Invalid, reason))).ok()
    }

    fn schema() -> Value {
        <Vec<Vec<ScopeName>> as FromJson>::schema()
    }
}

impl FromJson for KeyLocations {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        let checked = Self::checked(Vec::read(value, key, field_errors)?);
        checked.map_err(|reason| field_errors.push(FieldError::at(key, Code::Invalid, reason))).ok()
    }

    fn schema() -> Value {
        <Vec<KeyLocation> as FromJson>::schema()
    }
}

#[derive(Default)]
struct HealthCheckFields {
    path: Option<HealthCheckPath>,
    interval: Option<Seconds>,
    from_root: Option<bool>,
}

impl Fields for HealthCheckFields {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("path", &mut self.path, "It is appended to each endpoint, as a call's path is.");
        visit.optional("interval", &mut self.interval, "10 seconds by default.");
        visit.optional("from_root", &mut self.from_root, "Whether `path` replaces an endpoint's own path.");
    }
}

impl FromJson for HealthCheck {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        let HealthCheckFields { path, interval, from_root } = object(value, key, field_errors)?;
        Some(Self::new(path?, interval, from_root))
    }

    fn schema() -> Value {
        object_schema::<HealthCheckFields>()
    }
}

impl JsonScalar for PublicKey {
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

fn seconds(value: &Value) -> Result<Seconds, Invalid> {
    value.as_str().map_or_else(|| integer(value)?.try_into(), str::parse)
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
impl<T: FromJson> FromJson for Option<T> {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        if value.is_null() { Some(None) } else { T::read(value, key, field_errors).map(Some) }
    }

    fn schema() -> Value {
        json!({"oneOf": [T::schema(), {"type": "null"}]})
    }
}

/// One invalid item makes the whole list None, so that no later field error points at the wrong index.
impl<T: FromJson> FromJson for Vec<T> {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        let Some(items) = value.as_array().filter(|items| items.len() <= T::MAX_IN_A_LIST) else {
            field_errors.push(FieldError::at(
                key,
                Code::Invalid,
                format!("must be an array of at most {} items", T::MAX_IN_A_LIST),
            ));
            return None;
        };
        let read: Vec<_> = items
            .iter()
            .enumerate()
            .map(|(index, item)| T::read(item, &format!("{key}[{index}]"), field_errors))
            .collect();
        read.into_iter().collect()
    }

    fn schema() -> Value {
        json!({"type": "array", "maxItems": T::MAX_IN_A_LIST, "items": T::schema()})
    }
}

impl<T: FromJson + Ord> FromJson for BTreeSet<T> {
    fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
        Vec::read(value, key, field_errors).map(Self::from_iter)
    }

    fn schema() -> Value {
        <Vec<T> as FromJson>::schema()
    }
}

pub fn object<T: Fields>(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<T> {
    let earlier = field_errors.len();
    let Some(members) = value.as_object() else {
        field_errors.push(FieldError::at(key, Code::Invalid, "must be an object"));
        return None;
    };
    let fields = JsonReader {
        members,
        prefix: format!("{key}."),
        mode: UpdateMode::Replace,
        is_query: false,
        field_errors,
    }
    .read();
    (field_errors.len() == earlier).then_some(fields)
}

macro_rules! objects {
    ($($name:ty, at most $max:expr;)*) => {$(
        impl FromJson for $name {
            const MAX_IN_A_LIST: usize = $max;

            fn read(value: &Value, key: &str, field_errors: &mut Vec<FieldError>) -> Option<Self> {
                object(value, key, field_errors)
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
