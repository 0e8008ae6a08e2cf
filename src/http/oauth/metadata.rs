//! The discovery documents, which a validator finds from the issuer URL. They need no database.

use axum::Json;
use axum::extract::State;
use axum::http::Uri;
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::OAuthError;
use super::error::Code;
use super::token::GRANT_TYPE;
use crate::crypto::jws::Jwk;
use crate::crypto::public_key::ClientAlgorithm;
use crate::domain::tokens::Algorithm;
use crate::domain::values::{Choice, Issuer};
use crate::http::App;
use crate::http::shared::RouteError;

const AUTH_METHODS: &[&str] = &["client_secret_basic", "client_secret_post", "private_key_jwt"];

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(jwks))
        .routes(routes!(oauth_metadata))
        .routes(routes!(openid_metadata))
        .route("/.well-known/oauth-authorization-server/{*issuer_path}", get(metadata_for_issuer_path))
        .route("/authorize", any(authorize))
}

/// A public response. Its cache lifetime is shorter than the default delay before a new key starts to sign.
fn public(document: impl Serialize) -> Response {
    ([(CACHE_CONTROL, "public, max-age=300"), (ACCESS_CONTROL_ALLOW_ORIGIN, "*")], Json(document))
        .into_response()
}

#[derive(Serialize, ToSchema)]
struct KeySet {
    #[schema(value_type = Vec<std::collections::BTreeMap<String, String>>)]
    keys: Vec<Jwk>,
}

/// The public keys that verify JWT access tokens (RFC 7517).
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "OAuth2", responses((status = OK, description = "Newest first.", body = KeySet)))]
async fn jwks(State(app): State<App>) -> Response {
    public(KeySet { keys: app.services.tokens.public_keys() })
}

#[derive(Serialize, ToSchema)]
struct ServerMetadata {
    issuer: String,
    token_endpoint: String,
    revocation_endpoint: String,
    introspection_endpoint: String,
    jwks_uri: String,
    /// It refuses every request, and is listed because some parsers insist on one.
    authorization_endpoint: String,
    service_documentation: String,
    grant_types_supported: &'static [&'static str],
    response_types_supported: &'static [&'static str],
    token_endpoint_auth_methods_supported: &'static [&'static str],
    revocation_endpoint_auth_methods_supported: &'static [&'static str],
    introspection_endpoint_auth_methods_supported: &'static [&'static str],
    token_endpoint_auth_signing_alg_values_supported: Vec<&'static str>,
    revocation_endpoint_auth_signing_alg_values_supported: Vec<&'static str>,
    introspection_endpoint_auth_signing_alg_values_supported: Vec<&'static str>,
    dpop_signing_alg_values_supported: Vec<&'static str>,
    /// No standard names this or the next two.
    resource_indicators_supported: bool,
    workload_identity_supported: bool,
    custom_claims_supported: bool,
}

impl ServerMetadata {
    fn new(issuer: &Issuer) -> Self {
        Self {
            issuer: issuer.to_string(),
            token_endpoint: issuer.url("/token"),
            revocation_endpoint: issuer.url("/revoke"),
            introspection_endpoint: issuer.url("/introspect"),
            jwks_uri: issuer.url("/.well-known/jwks.json"),
            authorization_endpoint: issuer.url("/authorize"),
            service_documentation: issuer.url("/docs"),
            grant_types_supported: &[GRANT_TYPE],
            response_types_supported: &["none"],
            token_endpoint_auth_methods_supported: AUTH_METHODS,
            revocation_endpoint_auth_methods_supported: AUTH_METHODS,
            introspection_endpoint_auth_methods_supported: AUTH_METHODS,
            token_endpoint_auth_signing_alg_values_supported: ClientAlgorithm::names(),
            revocation_endpoint_auth_signing_alg_values_supported: ClientAlgorithm::names(),
            introspection_endpoint_auth_signing_alg_values_supported: ClientAlgorithm::names(),
            dpop_signing_alg_values_supported: ClientAlgorithm::names(),
            resource_indicators_supported: true,
            workload_identity_supported: true,
            custom_claims_supported: true,
        }
    }
}

/// Authorization server metadata (RFC 8414).
#[utoipa::path(
    get,
    path = "/.well-known/oauth-authorization-server",
    tag = "OAuth2",
    responses((status = OK, description = "Where the endpoints are.", body = ServerMetadata)),
)]
async fn oauth_metadata(State(app): State<App>) -> Response {
    public(ServerMetadata::new(&app.services.issuer))
}

/// RFC 8414 §3.1 puts an issuer's path after the well-known name.
async fn metadata_for_issuer_path(State(app): State<App>, uri: Uri) -> Result<Response, OAuthError> {
    let issuer = &app.services.issuer;
    let is_ours =
        uri.path().strip_prefix("/.well-known/oauth-authorization-server") == Some(issuer.path_prefix());
    is_ours.then(|| public(ServerMetadata::new(issuer))).ok_or_else(|| RouteError::NotFound.into())
}

#[derive(Serialize, ToSchema)]
struct OpenIdMetadata {
    #[serde(flatten)]
    server: ServerMetadata,
    subject_types_supported: &'static [&'static str],
    /// Keyward issues no ID tokens, but some validators take an access token's algorithms from here.
    id_token_signing_alg_values_supported: Vec<&'static str>,
}

/// The same metadata, for validators that look for OpenID Connect's.
#[utoipa::path(
    get,
    path = "/.well-known/openid-configuration",
    tag = "OAuth2",
    responses((status = OK, description = "Where the endpoints are.", body = OpenIdMetadata)),
)]
async fn openid_metadata(State(app): State<App>) -> Response {
    public(OpenIdMetadata {
        server: ServerMetadata::new(&app.services.issuer),
        subject_types_supported: &["public"],
        id_token_signing_alg_values_supported: Algorithm::ALL
            .iter()
            .map(|algorithm| algorithm.as_str())
            .collect(),
    })
}

async fn authorize() -> OAuthError {
    OAuthError::new(
        Code::UnsupportedResponseType,
        "there is no sign-in for users; get a token from /token with client_credentials",
    )
}
