//! The management API, under `/api/v2`.

mod accounts;
mod apis;
mod applications;
mod audit;
mod envelope;
mod remote;
mod settings;
mod spec;
mod subscriptions;
mod usage;

use axum::middleware::map_response;
use utoipa_axum::router::OpenApiRouter;

use self::accounts::{api_keys, organizations, own, sign_in};
use self::apis::profiles;
use self::applications::{key_pairs, tokens};
use self::subscriptions::blocks;
use crate::http::shared::forbid_caching;
use crate::http::{App, is_under};

const PREFIX: &str = "/api/v2";

pub fn routes() -> OpenApiRouter<App> {
    let areas = [
        ("Signing in", sign_in::routes()),
        ("Own account", own::routes()),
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
