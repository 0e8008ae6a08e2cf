//! DJAM's key management, under `/openid`.

mod error;
mod keys;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::middleware::map_response;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use self::error::Detail;
use crate::compat::common::Conventions;
use crate::http::shared::{forbid_caching, urlencoded};
use crate::http::{App, is_under};
use crate::service::shared::Error;

const CONVENTIONS: Conventions =
    Conventions { tag: "DJAM", security: "management_key", error_field: "detail" };

pub const SPEC_PATH: &str = "/openid/api/schema/";
pub const UI_PATH: &str = "/openid/api/schema/swagger-ui";

pub fn routes() -> OpenApiRouter<App> {
    let without_last_slash = Router::new()
        .route("/openid/api/token/key_list", post(keys::key_list))
        .route("/openid/api/token/create_key", post(keys::create_key))
        .route("/openid/api/token/status", post(keys::status))
        .route("/openid/api/token/renew", post(keys::renew))
        .route("/openid/api/token/revoke", post(keys::revoke))
        .route("/openid/api/token/rotate", post(keys::rotate))
        .route("/openid/authkey/introspect", get(introspect));
    CONVENTIONS
        .complete(keys::routes().routes(routes!(introspect)))
        .merge(without_last_slash.into())
        .route_layer(map_response(forbid_caching))
}

/// Only these calls, for DJAM's own Swagger UI.
pub fn spec() -> OpenApi {
    let mut spec = routes().into_openapi();
    spec.info = utoipa::openapi::Info::new("Keyward: DJAM key management", env!("CARGO_PKG_VERSION"));
    spec
}

pub fn owns(path: &str) -> bool {
    is_under(path, "/openid")
}

#[derive(Serialize, ToSchema)]
#[schema(as = DjamUser)]
struct User {
    username: String,
    /// The account's roles.
    groups: Vec<String>,
}

/// Tell GeoServer whose resource key this is. One that is not live gets 401.
#[utoipa::path(
    get,
    path = "/openid/authkey/introspect/",
    security(()),
    params(("authkey" = String, Query, description = "The resource key.")),
    responses((status = OK, description = "It is live.", body = User)),
)]
async fn introspect(State(app): State<App>, uri: Uri) -> Result<Json<User>, Detail> {
    let parameters = urlencoded::parse(uri.query().unwrap_or_default()).into_iter();
    let mut keys = parameters.filter(|(name, _)| name == "authkey").map(|(_, key)| key);
    let unverified_key = keys.next().filter(|first| keys.all(|other| other == *first)).unwrap_or_default();
    let user = app.services.gateway.user_of_key(&unverified_key).await.map_err(Error::from)?;
    let user = user.ok_or_else(|| Detail::new(StatusCode::UNAUTHORIZED, error::INVALID_TOKEN))?;
    Ok(Json(User {
        username: user.username.to_string(),
        groups: user.roles.iter().map(ToString::to_string).collect(),
    }))
}
