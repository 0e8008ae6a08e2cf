//! The OAuth2 endpoints. Every failure here has the format of RFC 6749 §5.2.

mod client_request;
mod error;
mod form;
mod introspect;
mod metadata;
mod revoke;
mod token;

use axum::extract::{FromRequest, Request, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderName, PRAGMA};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::client_request::ClientRequest;
pub use self::error::OAuthError;
use crate::http::shared::LogClient;
use crate::http::{App, is_under};
use crate::service::tokens::clients::AuthenticatedClient;

const PREFIXES: [&str; 5] = ["/token", "/revoke", "/introspect", "/authorize", "/.well-known"];

/// RFC 6749 §5.1 requires both headers.
const NO_STORE: [(HeaderName, HeaderValue); 2] =
    [(CACHE_CONTROL, HeaderValue::from_static("no-store")), (PRAGMA, HeaderValue::from_static("no-cache"))];

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(token::token))
        .routes(routes!(revoke::revoke))
        .routes(routes!(introspect::introspect))
        .merge(metadata::routes())
}

pub fn owns(path: &str) -> bool {
    PREFIXES.iter().any(|prefix| is_under(path, prefix))
}

/// Whether pages of the origins in `--token-cors-origins` may call this path. Any page may read the metadata.
pub fn is_open_to_listed_origins(path: &str) -> bool {
    matches!(path, "/token" | "/revoke")
}

/// Serves `POST /token` directly, bypassing the router.
pub async fn token(app: &App, request: Request) -> Response {
    match ClientRequest::from_request(request, app).await {
        Ok(client_request) => token::token(State(app.clone()), client_request).await,
        Err(error) => error.into_response(),
    }
}

/// Serves `POST /introspect` directly, bypassing the router.
pub async fn introspect(app: &App, request: Request) -> Response {
    match ClientRequest::from_request(request, app).await {
        Ok(client_request) => introspect::introspect(State(app.clone()), client_request).await,
        Err(error) => error.into_response(),
    }
}

/// Finishes the response to an authenticated client: forbids caching, and notes the client for the log.
fn answer(client: AuthenticatedClient, result: Result<impl IntoResponse, OAuthError>) -> Response {
    let mut response = result.into_response();
    for (name, value) in NO_STORE {
        response.headers_mut().insert(name, value);
    }
    response.extensions_mut().insert(LogClient(client.consumer_key));
    response
}

/// Like `Json`, but with a buffer that is large enough for a token from the start.
fn json(body: &impl Serialize) -> Response {
    let mut text = Vec::with_capacity(1024);
    // Writing strings and numbers to memory cannot fail.
    let _ = serde_json::to_writer(&mut text, body);
    let mut response = Response::new(text.into());
    response.headers_mut().insert(CONTENT_TYPE, const { HeaderValue::from_static("application/json") });
    response
}
