//! The HTTP server. Each interface translates between its own wire format and the services.

mod docs;
pub mod gateway;
mod health;
mod manage;
mod metrics;
mod oauth;
pub mod portal;
pub mod server;
pub mod shared;
pub mod telemetry;

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::HeaderName;
use axum::http::header::RETRY_AFTER;
use axum::response::Response;
use axum::{Router, middleware};
use ipnet::IpNet;
use tower::ServiceExt;
use utoipa_axum::router::OpenApiRouter;

pub use self::gateway::Timeouts;
pub use self::metrics::MetricsToken;
use self::server::route_table::RouteTable;
pub use self::shared::BodyLimits;
use self::shared::{ErrorFormat, RouteError, compression, observe};
use self::telemetry::Telemetry;
use crate::domain::apis::{ReservedPaths, WebOrigin};
use crate::domain::gateway::GatewayDomain;
use crate::domain::values::Erased;
use crate::service::Services;
use crate::{compat, outbound};

/// Every route that Keyward serves itself lies under one of these.
pub const OWN_ROUTES: ReservedPaths = ReservedPaths(&[
    "/.well-known",
    "/account/auth",
    "/api/v2",
    "/apigkadm",
    "/authorize",
    "/check",
    "/clientadm",
    "/docs",
    "/healthz",
    "/introspect",
    "/metrics",
    "/openapi.json",
    "/openid",
    "/portal",
    "/readyz",
    "/revoke",
    "/system/v1",
    "/token",
    "/trafiklab/v1",
]);

pub struct Options {
    pub form_limits: BodyLimits,
    /// The body limits of the management API, which apply once the caller is authenticated.
    pub json_limits: BodyLimits,
    pub file_limits: BodyLimits,
    pub trusted_proxies: Vec<IpNet>,
    pub timeouts: Timeouts,
    pub preserve_header_case: bool,
    pub portal: portal::Assets,
    pub gateway_domain: Option<GatewayDomain>,
    pub token_cors_origins: BTreeSet<WebOrigin>,
    pub metrics_token: Option<MetricsToken>,
}

pub struct AppState {
    pub services: Erased<Services>,
    outbound: Erased<Arc<outbound::HttpClient>>,
    pub options: Options,
    builtins: Erased<gateway::Builtins>,
    requests: Erased<metrics::Requests>,
    telemetry: Erased<Telemetry>,
}

pub type App = Arc<AppState>;

pub struct RouteTables {
    pub public: RouteTable,
    pub metrics: RouteTable,
}

pub fn route_tables(
    services: Services,
    outbound: Arc<outbound::HttpClient>,
    options: Options,
    telemetry: Telemetry,
) -> RouteTables {
    let app = Arc::new(AppState {
        services: Erased::new(services),
        outbound: Erased::new(outbound),
        options,
        builtins: Erased::new(gateway::Builtins::new()),
        requests: Erased::new(metrics::Requests::new()),
        telemetry: Erased::new(telemetry),
    });
    let common = Router::from(common_routes()).merge(metrics::guarded_routes());
    // Built on first use: these routes take a fifth of an idle server's memory, and many never need them.
    let others = Arc::new(LazyLock::new({
        let app = app.clone();
        move || {
            let spec = || gateway::describe(common_routes().merge(other_routes()).into_openapi());
            let docs = docs::routes(spec, &app.services.issuer);
            let routes = Router::from(other_routes()).merge(docs).merge(portal::routes(&app));
            // Compression is added before the fallback, so that proxied responses pass through unchanged.
            observed(routes.route_layer(compression::layer()).fallback(unrouted), &app)
        }
    }));
    let routes =
        observed(common, &app).fallback(move |request: Request| Router::clone(&others).oneshot(request));
    RouteTables {
        metrics: RouteTable { routes: metrics::open_routes().with_state(app.clone()), app: None },
        public: RouteTable { routes, app: Some(app) },
    }
}

fn observed(routes: Router<App>, app: &App) -> Router {
    routes
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(app.clone(), observe::layer))
        .with_state(app.clone())
}

fn common_routes() -> OpenApiRouter<App> {
    OpenApiRouter::with_openapi(docs::base_spec()).merge(oauth::routes()).merge(health::routes())
}

fn other_routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .merge(manage::routes())
        .merge(compat::trafiklab::routes())
        .merge(compat::djam::routes())
        .merge(compat::dataporten::routes())
}

/// The fallback: a path that matches none of Keyward's routes may belong to an API.
async fn unrouted(State(app): State<App>, request: Request) -> Response {
    match ErrorFormat::of(request.uri().path()) {
        ErrorFormat::Gateway => gateway::serve(&app, request).await,
        dialect => dialect.respond(&app, RouteError::NotFound),
    }
}

async fn wrong_method(State(app): State<App>, request: Request) -> Response {
    ErrorFormat::of(request.uri().path()).respond(&app, RouteError::WrongMethod)
}

pub fn is_under(path: &str, prefix: &str) -> bool {
    path.strip_prefix(prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Rounds up, so that a client that waits this long does not retry too early.
fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).max(1)
}

pub fn retry_after(wait: Duration) -> (HeaderName, String) {
    (RETRY_AFTER, whole_seconds(wait).to_string())
}
