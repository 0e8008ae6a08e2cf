//! Probes for load balancers and supervisors.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::App;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(health)).routes(routes!(readiness))
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "status", rename_all = "lowercase")]
enum Health {
    Ok,
    Unavailable,
}

/// Whether the process is alive.
#[utoipa::path(get, path = "/healthz", tag = "Operations", responses((status = OK, description = "It is.", body = Health)))]
async fn health() -> Json<Health> {
    Json(Health::Ok)
}

/// Whether the process should be sent requests.
#[utoipa::path(
    get,
    path = "/readyz",
    tag = "Operations",
    responses(
        (status = OK, description = "It should.", body = Health),
        (status = SERVICE_UNAVAILABLE, description = "The database has been out of reach for too long, or Redis is down and required.", body = Health),
    ),
)]
async fn readiness(State(app): State<App>) -> (StatusCode, Json<Health>) {
    match app.services.monitor.check_ready() {
        Ok(()) => (StatusCode::OK, Json(Health::Ok)),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, Json(Health::Unavailable)),
    }
}
