//! Dataporten's administration of gatekeepers and clients, under `/apigkadm` and `/clientadm`.

mod annotations;
mod clients;
mod extract;
mod gatekeeper_input;
mod gatekeeper_view;
mod gatekeepers;
mod identity_headers;
mod logo;
mod scope_definition;

use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use utoipa_axum::router::OpenApiRouter;

pub use self::identity_headers::identity_headers;
use crate::compat::common::Conventions;
use crate::http::shared::{ErrorList, forbid_caching};
use crate::http::{App, is_under};

const CONVENTIONS: Conventions =
    Conventions { tag: "Dataporten", security: "session", error_field: "message" };

/// The services name a field as the management API does.
const FIELD_NAMES: [(&str, &str); 4] = [
    ("upstream_credential.secret", "trust's token or password"),
    ("upstream_credential.", "trust."),
    ("scopes[", "scopedef's scope ["),
    ("context", "id"),
];

pub fn routes() -> OpenApiRouter<App> {
    CONVENTIONS
        .complete(gatekeepers::routes().merge(clients::routes()))
        .merge(gatekeepers::other_spellings().merge(clients::other_spellings()).into())
        .route_layer(map_response(forbid_caching))
        .merge(CONVENTIONS.complete(logo::routes()))
}

pub fn owns(path: &str) -> bool {
    is_under(path, "/apigkadm") || is_under(path, "/clientadm")
}

/// `{message}`.
pub struct Message(pub ErrorList);

impl<E: Into<ErrorList>> From<E> for Message {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Message {
    fn into_response(self) -> Response {
        CONVENTIONS.refuse(self.0.with_field_names(&FIELD_NAMES), "Bearer realm=\"keyward\"")
    }
}
