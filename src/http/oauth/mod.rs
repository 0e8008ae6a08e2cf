//! The OAuth2 endpoints. Every failure here has the format of RFC 6749 §5.2.

mod client_request;
mod error;
mod form;
mod introspect;
mod metadata;
mod revoke;
mod token;

use axum::Extension;
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, HeaderName, PRAGMA};
use axum::response::{IntoResponse, Response};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use self::error::OAuthError;
use super::observe::LogClient;
use super::{App, is_under};
use crate::service::clients::Client;

const PREFIXES: [&str; 5] = ["/token", "/revoke", "/introspect", "/authorize", "/.well-known"];

/// RFC 6749 §5.1 asks for both.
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

/// The answer to a client that has been recognised.
fn answer(client: Client, result: Result<impl IntoResponse, OAuthError>) -> Response {
    (NO_STORE, Extension(LogClient(client.consumer_key)), result).into_response()
}
