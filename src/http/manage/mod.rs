//! The management API, under `/api/v2`.

mod account;
mod accounts;
mod api_keys;
mod api_view;
mod apis;
mod applications;
mod audit;
mod blocks;
mod envelope;
mod error;
mod extract;
pub mod fields;
mod key_pairs;
mod organizations;
mod profiles;
mod remote;
mod sign_in;
mod spec;
mod subscriptions;
mod tokens;
mod usage;
pub mod values;

use axum::http::HeaderValue;
use axum::http::header::CACHE_CONTROL;
use axum::middleware::map_response;
use axum::response::Response;
use utoipa_axum::router::OpenApiRouter;

pub use self::error::Errors;
pub use self::extract::{Query, read_body};
pub use self::usage::csv_report;
use super::{App, is_under};

const PREFIX: &str = "/api/v2";

pub fn routes() -> OpenApiRouter<App> {
    let areas = [
        ("Signing in", sign_in::routes()),
        ("Own account", account::routes()),
        ("Accounts", accounts::routes()),
        ("Organizations", organizations::routes()),
        ("APIs", apis::routes()),
        ("Profiles", profiles::routes()),
        ("Applications", applications::routes()),
        ("Key pairs", key_pairs::routes()),
        ("Tokens", tokens::routes()),
        ("Subscriptions", subscriptions::routes()),
        ("Blocks", blocks::routes()),
        ("Usage", usage::routes()),
        ("API keys", api_keys::routes()),
        ("Audit", audit::routes()),
    ];
    let all =
        areas.into_iter().fold(OpenApiRouter::new(), |all, (tag, area)| all.merge(spec::complete(area, tag)));
    OpenApiRouter::new()
        .nest(PREFIX, all)
        .merge(sign_in::short_route().into())
        .route_layer(map_response(forbid_caching))
}

pub fn owns(path: &str) -> bool {
    is_under(path, PREFIX) || is_under(path, sign_in::PATH)
}

/// Many of the answers hold secrets, and all of them depend on who asks.
pub async fn forbid_caching(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
