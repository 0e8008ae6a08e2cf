//! The OpenAPI document, and Swagger UI to try it in.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::extract::State;
use axum::http::Uri;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_ENCODING, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use axum::routing::get;
use bytes::Bytes;
use utoipa::openapi::security::{
    ApiKey, ApiKeyValue, ClientCredentials, Flow, Http, HttpAuthScheme, OAuth2, Scopes, SecurityScheme,
};
use utoipa::openapi::{OpenApi, Server};
use utoipa_swagger_ui::Config;

use super::gateway::GatewayError;
use super::oauth::OAuthError;
use super::shared::{ErrorFormat, RouteError};
use super::{App, portal};
use crate::compat::djam;
use crate::domain::values::Issuer;

/// Swagger UI may talk to this server only, whatever it is made to load.
const POLICY: &str =
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "Keyward", description = "An OAuth2 client-credentials token service and API key manager."),
    components(schemas(OAuthError, GatewayError)),
    tags(
        (name = "OAuth2", description = "Getting, checking and revoking access tokens."),
        (name = "Hello", description = "The demo API that `keyward serve --demo` publishes. Choose Authorize first."),
        (name = "Gateway", description = "Admission for a gateway of your own. Each route takes any method."),
        (name = "Operations", description = "Probes for load balancers and supervisors."),
    ),
)]
struct Base;

pub fn base_spec() -> OpenApi {
    <Base as utoipa::OpenApi>::openapi()
}

pub fn routes(spec: fn() -> OpenApi, issuer: &Issuer) -> Router<App> {
    // Use paths without a host, so that the page works under any of the server's host names.
    let prefix = issuer.path_prefix();
    let home = Redirect::temporary(&issuer.path(portal::PATH));
    Router::new()
        .route("/", get(move || async move { home }))
        .merge(reference(spec, |_| true, prefix, "/openapi.json", "/docs"))
        .merge(reference(djam::spec, |name| name == "management_key", prefix, djam::SPEC_PATH, djam::UI_PATH))
}

fn with_schemes(mut spec: OpenApi, prefix: &str, is_wanted: fn(&str) -> bool) -> OpenApi {
    spec.servers = (!prefix.is_empty()).then(|| vec![Server::new(prefix)]);
    let scopes = Scopes::one("hello_admin", "Call Hello's admin greeting");
    let flow = Flow::ClientCredentials(ClientCredentials::new(format!("{prefix}/token"), scopes));
    let schemes = [
        ("access_token", SecurityScheme::OAuth2(OAuth2::new([flow]))),
        ("session", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer))),
        (
            "management_key",
            SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::with_description(
                "Authorization",
                "The word Token, a space, and the key.",
            ))),
        ),
        (
            "api_key",
            SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::with_description(
                "X-API-Key",
                "A subscription or resource key.",
            ))),
        ),
        ("password", SecurityScheme::Http(Http::new(HttpAuthScheme::Basic))),
        ("key_pair", SecurityScheme::Http(Http::new(HttpAuthScheme::Basic))),
    ];
    spec.components
        .get_or_insert_default()
        .add_security_schemes_from_iter(schemes.into_iter().filter(|(name, _)| is_wanted(name)));
    spec
}

/// Routes that serve an OpenAPI document at `spec_path`, and Swagger UI for it at `path`.
fn reference(
    spec: fn() -> OpenApi,
    has_scheme: fn(&str) -> bool,
    prefix: &str,
    spec_path: &str,
    path: &'static str,
) -> Router<App> {
    // The document is built on the first request for it, which most servers never get.
    let written = Arc::new(OnceLock::new());
    let own_prefix = prefix.to_owned();
    let document = get(async move || {
        let write =
            || with_schemes(spec(), &own_prefix, has_scheme).to_pretty_json().unwrap_or_default() + "\n";
        ([(CONTENT_TYPE, "application/json")], written.get_or_init(|| Bytes::from(write())).clone())
    });
    let config = Config::new([format!("{prefix}{spec_path}")]).use_base_layout().validator_url("none");
    let ui = Arc::new(Ui { config: Arc::new(config), base: format!("{prefix}{path}/") });
    let page = get(async move |State(app): State<App>, uri: Uri| {
        let name = uri.path().strip_prefix(path).unwrap_or_default().trim_start_matches('/');
        ui.file(name).unwrap_or_else(|| ErrorFormat::of(path).respond(&app, RouteError::NotFound))
    });
    Router::new()
        .route(spec_path, document)
        .route(path, page.clone())
        .route(&format!("{path}/"), page.clone())
        .route(&format!("{path}/{{file}}"), page)
}

struct Ui {
    config: Arc<Config<'static>>,
    base: String,
}

impl Ui {
    fn file(&self, name: &str) -> Option<Response> {
        let file = utoipa_swagger_ui::serve(name, self.config.clone()).ok()??;
        let body = match file.bytes {
            // The page's links are relative, so without a `<base>` they would break at `/docs`.
            page if name.is_empty() => {
                let head = format!("<base href=\"{}\"><title>Keyward API", self.base);
                Bytes::from(String::from_utf8_lossy(&page).replacen("<title>Swagger UI", &head, 1))
            }
            Cow::Borrowed(bytes) => Bytes::from_static(bytes),
            Cow::Owned(bytes) => Bytes::from(bytes),
        };
        let headers = [
            (CONTENT_TYPE, file.content_type.as_str()),
            (CONTENT_SECURITY_POLICY, POLICY),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CACHE_CONTROL, "max-age=300"),
        ];
        Some(
            (headers, AppendHeaders(file.gzpipped.then_some((CONTENT_ENCODING, "gzip"))), body)
                .into_response(),
        )
    }
}
