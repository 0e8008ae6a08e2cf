//! The Trafiklab Key API, version 1.12: the transit company's half and the portal's.

mod extract;
mod keys;
mod portal;
mod profiles;
mod response;

use axum::middleware::from_fn;
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::OpenApiRouter;

pub use self::response::Failure;
use self::response::Refusal;
use crate::compat::common::Conventions;
use crate::formats::key_api::{COMPANY_PREFIX, PORTAL_PREFIX, Wrapper};
use crate::http::{App, is_under};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .nest(
            COMPANY_PREFIX,
            complete(profiles::routes().merge(keys::routes()), "Trafiklab: transit company"),
        )
        .nest(PORTAL_PREFIX, complete(portal::routes(), "Trafiklab: portal"))
        .merge(portal::other_spellings().into())
        .route_layer(from_fn(response::timed))
}

pub fn owns(path: &str) -> bool {
    is_under(path, "/trafiklab/v1") || is_under(path, "/system/v1")
}

/// Adds what every operation has in common to the OpenAPI document.
fn complete(mut routes: OpenApiRouter<App>, tag: &'static str) -> OpenApiRouter<App> {
    let spec = routes.get_openapi_mut();
    let error = "TrafiklabError";
    let schemas = &mut spec.components.get_or_insert_default().schemas;
    schemas.insert(error.to_owned(), Wrapper::<Refusal>::schema());
    schemas.insert(Refusal::name().into_owned(), Refusal::schema());
    let failure = ResponseBuilder::new()
        .description("An error. `Message` is the specification's, where it has one.")
        .content("application/json", Content::new(Some(Ref::from_schema_name(error))))
        .build();
    Conventions { tag, security: "password", error_field: "Message" }.complete_with(&mut routes, &failure);
    routes
}
