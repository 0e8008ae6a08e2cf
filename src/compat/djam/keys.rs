//! The six calls on resource keys.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::error::{Detail, EXPIRED_TOKEN, NO_CREDENTIALS};
use crate::compat::common::body;
use crate::domain::accounts::{Actor, ApiKeySecret};
use crate::domain::audit::Channel;
use crate::domain::values::{AccountId, Invalid, Secret, Timestamp};
use crate::http::App;
use crate::http::shared::{
    AuthScheme, Authenticated, FieldVisitor, Fields, JsonScalar, authorization, bodies,
};
use crate::service::accounts::resource_keys::{KeyReference, ResourceKey};
use crate::service::accounts::sessions::ManagementCredential;
use crate::service::shared::{Error, Input};

pub fn routes() -> OpenApiRouter<App> {
    let all = [
        routes!(key_list),
        routes!(create_key),
        routes!(status),
        routes!(renew),
        routes!(revoke),
        routes!(rotate),
    ];
    all.into_iter().fold(OpenApiRouter::new(), OpenApiRouter::routes)
}

#[derive(Clone, Copy)]
struct Flag(bool);

impl JsonScalar for Flag {
    fn parse(value: &Value) -> Result<Self, Invalid> {
        let written = || value.as_str()?.to_ascii_lowercase().parse().ok();
        value
            .as_bool()
            .or_else(written)
            .map(Self)
            .ok_or(Invalid::new("must be true, false, \"True\" or \"False\""))
    }

    fn schema() -> Value {
        json!({"oneOf": [{"type": "string", "enum": ["False", "True"]}, {"type": "boolean"}]})
    }
}

const LIST: u8 = 0;
const CREATE: u8 = 1;
const STATUS: u8 = 2;
const RENEW: u8 = 3;
const REVOKE: u8 = 4;
const ROTATE: u8 = 5;

/// Each call reads its own share of these.
#[derive(Default)]
pub struct Parameters<const CALL: u8> {
    resource_key: Option<ApiKeySecret>,
    account_id: Option<Option<AccountId>>,
    revoked: Option<Flag>,
    expiry: Option<Option<Timestamp>>,
    short_expiry: Option<Flag>,
}

type List = Parameters<LIST>;
type Create = Parameters<CREATE>;
type Status = Parameters<STATUS>;
type Renew = Parameters<RENEW>;
type Revoke = Parameters<REVOKE>;
type Rotate = Parameters<ROTATE>;

bodies!(
    List = "DjamList",
    Create = "DjamCreate",
    Status = "DjamStatus",
    Renew = "DjamRenew",
    Revoke = "DjamRevoke",
    Rotate = "DjamRotate"
);

impl<const CALL: u8> Fields for Parameters<CALL> {
    const IGNORES_UNKNOWN: bool = true;

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        if !matches!(CALL, LIST | CREATE) {
            visit.required("resource_key", &mut self.resource_key, "");
        }
        if matches!(CALL, CREATE | REVOKE) {
            visit.field("revoked", CALL == REVOKE, &mut self.revoked, "");
        }
        if matches!(CALL, CREATE | RENEW) {
            visit.optional(
                "expiry",
                &mut self.expiry,
                "At most 180 days away. By default 30 days from now, or later if the key has longer.",
            );
        }
        if CALL == ROTATE {
            visit.optional(
                "short_expiry",
                &mut self.short_expiry,
                "Whether the old key works for three more days.",
            );
        }
        visit.optional("account_id", &mut self.account_id, "Whose key it is. Another's only for an `admin`.");
    }
}

/// DJAM's calls take a management key only.
pub struct KeyOnly;

impl AuthScheme for KeyOnly {
    type Rejection = Detail;

    async fn authenticate(parts: &mut Parts, app: &App) -> Result<Actor, Detail> {
        let sent =
            authorization::credentials(&parts.headers, "Token").map_err(|_| Error::unauthenticated())?;
        let unverified_key = sent.filter(|key| !key.is_empty()).map(String::from_utf8_lossy);
        let unverified_key =
            unverified_key.ok_or_else(|| Detail::new(StatusCode::UNAUTHORIZED, NO_CREDENTIALS))?;
        match app
            .services
            .sessions
            .authenticate(ManagementCredential::ManagementKey(&unverified_key), Channel::Djam)
            .await
        {
            Err(Error::Refused(_))
                if app.services.api_keys.is_expired_management_key(&unverified_key).await? =>
            {
                Err(Detail::new(StatusCode::UNAUTHORIZED, EXPIRED_TOKEN))
            }
            actor => Ok(actor?),
        }
    }
}

/// A JSON body in which every field is valid.
pub struct ValidBody<T>(T);

impl<T: Fields> FromRequest<App> for ValidBody<T> {
    type Rejection = Detail;

    async fn from_request(request: Request, app: &App) -> Result<Self, Detail> {
        let Input(given, validator) = body(app, request).await?;
        validator.finish()?;
        Ok(Self(given))
    }
}

impl<const CALL: u8> Parameters<CALL> {
    fn claim(&self) -> KeyReference {
        KeyReference {
            account: self.account_id.flatten(),
            unverified_key: self.resource_key.clone().unwrap_or(Secret::new(String::new())),
        }
    }
}

fn is_set(flag: Option<Flag>) -> bool {
    flag.is_some_and(|Flag(is_set)| is_set)
}

#[derive(Serialize, ToSchema)]
#[schema(as = DjamCreated)]
pub struct Created {
    username: String,
    token: String,
    id: i64,
    #[schema(example = "success")]
    created: &'static str,
}

/// It has the fields that the call is about.
#[derive(Serialize, ToSchema)]
#[schema(as = DjamKey)]
pub struct Key {
    username: String,
    key: String,
    id: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    revoked: Option<bool>,
    #[serde(rename = "expiration date", skip_serializing_if = "Option::is_none")]
    expiry: Option<Timestamp>,
    #[serde(rename = "New expiration date", skip_serializing_if = "Option::is_none")]
    new_expiry: Option<Timestamp>,
    #[serde(rename = "new revoked value", skip_serializing_if = "Option::is_none")]
    #[schema(example = "True")]
    new_revoked: Option<&'static str>,
}

impl Key {
    fn new(ResourceKey { username, key, secret }: &ResourceKey) -> Self {
        let username = username.to_string();
        let secret = secret.expose().to_owned();
        Self {
            username,
            key: secret,
            id: key.id.0,
            revoked: None,
            expiry: None,
            new_expiry: None,
            new_revoked: None,
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = DjamRotated)]
pub struct Rotated {
    message: String,
    username: String,
    new_key: String,
    id: i64,
}

/// List an account's resource keys, under "tokens of" and its username.
#[utoipa::path(
    post,
    path = "/openid/api/token/key_list/",
    request_body = Option<List>,
    responses((status = OK, description = "The keys, live or not.", body = BTreeMap<String, Vec<String>>)),
)]
pub async fn key_list(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<List>,
) -> Result<Json<BTreeMap<String, Vec<String>>>, Detail> {
    let (username, keys) =
        auth.services().api_keys.list_resource_keys(&auth.actor, given.account_id.flatten()).await?;
    Ok(Json(
        [(format!("tokens of {username}"), keys.iter().map(|key| key.expose().to_owned()).collect())].into(),
    ))
}

/// Create a resource key.
#[utoipa::path(post, path = "/openid/api/token/create_key/", request_body = Option<Create>, responses((status = OK, description = "The new key.", body = Created)))]
pub async fn create_key(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<Create>,
) -> Result<Json<Created>, Detail> {
    let made = auth
        .services()
        .api_keys
        .create_resource_key(
            &auth.actor,
            given.account_id.flatten(),
            given.expiry.flatten(),
            is_set(given.revoked),
        )
        .await?;
    let Key { username, key, id, .. } = Key::new(&made);
    Ok(Json(Created { username, token: key, id, created: "success" }))
}

/// Read whether a resource key is revoked, and when it expires.
#[utoipa::path(post, path = "/openid/api/token/status/", request_body = Status, responses((status = OK, description = "The key.", body = Key)))]
pub async fn status(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<Status>,
) -> Result<Json<Key>, Detail> {
    let held = auth.services().api_keys.get_resource_key(&auth.actor, given.claim()).await?;
    Ok(Json(Key {
        revoked: Some(held.key.revoked.is_some()),
        expiry: held.key.expires_at,
        ..Key::new(&held)
    }))
}

/// Give a resource key a new expiry, also one that has expired.
#[utoipa::path(post, path = "/openid/api/token/renew/", request_body = Renew, responses((status = OK, description = "The key.", body = Key)))]
pub async fn renew(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<Renew>,
) -> Result<Json<Key>, Detail> {
    let held = auth
        .services()
        .api_keys
        .renew_resource_key(&auth.actor, given.claim(), given.expiry.flatten())
        .await?;
    Ok(Json(Key { new_expiry: held.key.expires_at, ..Key::new(&held) }))
}

/// Revoke a resource key, or undo that.
#[utoipa::path(post, path = "/openid/api/token/revoke/", request_body = Revoke, responses((status = OK, description = "The key.", body = Key)))]
pub async fn revoke(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<Revoke>,
) -> Result<Json<Key>, Detail> {
    let held = auth
        .services()
        .api_keys
        .set_resource_key_revoked(&auth.actor, given.claim(), is_set(given.revoked))
        .await?;
    Ok(Json(Key {
        new_revoked: Some(if held.key.revoked.is_some() { "True" } else { "False" }),
        ..Key::new(&held)
    }))
}

/// Replace a resource key with a new one.
#[utoipa::path(post, path = "/openid/api/token/rotate/", request_body = Rotate, responses((status = OK, description = "The new key.", body = Rotated)))]
pub async fn rotate(
    auth: Authenticated<KeyOnly>,
    ValidBody(given): ValidBody<Rotate>,
) -> Result<Json<Rotated>, Detail> {
    let [old, new] = auth
        .services()
        .api_keys
        .rotate_resource_key(&auth.actor, given.claim(), is_set(given.short_expiry))
        .await?;
    let grace = if is_set(given.short_expiry) { " and extended for 3 days" } else { "" };
    let message = format!("The old key: {} with id: {} is revoked{grace}", old.secret.expose(), old.key.id);
    let Key { username, key, id, .. } = Key::new(&new);
    Ok(Json(Rotated { message, username, new_key: key, id }))
}
