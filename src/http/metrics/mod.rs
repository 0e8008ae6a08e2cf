//! Prometheus metrics. No label takes a value that a caller can choose.

pub mod readings;

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use axum::Router;
use axum::extract::{MatchedPath, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use prometheus_client::encoding::{EncodeLabelSet, EncodeLabelValue, LabelValueEncoder, text};

use prometheus_client::metrics::TypedMetric;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

use self::readings::{READINGS, Reading, Source};
use super::App;
use super::gateway::GatewayError;
use super::shared::authorization;
use crate::domain::values::{Choice, Secret, choice_type, secret_type};
use crate::service::monitoring::ServerStatus;

const PATH: &str = "/metrics";
const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
pub const DURATION_HELP: &str = "The time until an answer begins";
pub const UNAVAILABLE_HELP: &str = "Answers with the status 503, on any route";

/// Their 503s have a series from the start, since Prometheus sees no increase in a series' first sample.
const BUSY_ROUTES: [&str; 6] =
    ["/token", "/revoke", "/introspect", "/check/forwarded", "/check/nginx", "/check/envoy/{*path}"];

pub const SECONDS: [f64; 12] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10.0];

secret_type!(MetricsToken, 16..=1024);

#[derive(Clone, Debug)]
pub enum Route {
    Matched(MatchedPath),
    Fixed(&'static str),
    /// A call to any API, at its context or its host.
    Api,
    Unknown,
}

impl Route {
    /// The route's pattern. None for a call to an API, or an unknown path.
    pub fn pattern(&self) -> Option<&str> {
        match self {
            Self::Matched(path) => Some(path.as_str()),
            Self::Fixed(path) => Some(path),
            Self::Api | Self::Unknown => None,
        }
    }

    pub fn name(&self) -> &str {
        self.pattern().unwrap_or(if matches!(self, Self::Api) { "api" } else { "unknown" })
    }
}

impl PartialEq for Route {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Route {}

impl Hash for Route {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

impl EncodeLabelValue for Route {
    fn encode(&self, encoder: &mut LabelValueEncoder<'_>) -> fmt::Result {
        encoder.write_str(self.name())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Labels {
    route: Route,
    outcome: &'static str,
}

choice_type!(RequestOutcome {
    Ok = "ok",
    Unauthenticated = "unauthenticated",
    Throttled = "throttled",
    Refused = "refused",
    Unavailable = "unavailable",
    Failed = "failed",
});

impl RequestOutcome {
    pub fn of(status: StatusCode) -> Self {
        match status.as_u16() {
            ..400 => Self::Ok,
            401 => Self::Unauthenticated,
            429 => Self::Throttled,
            400..500 => Self::Refused,
            503 => Self::Unavailable,
            _ => Self::Failed,
        }
    }
}

pub struct Requests {
    durations: Family<Labels, Histogram>,
    unavailable: Counter,
}

impl Requests {
    pub fn new() -> Self {
        let durations = Family::<_, _>::new_with_constructor(|| Histogram::new(SECONDS));
        for route in BUSY_ROUTES.map(Route::Fixed).into_iter().chain([Route::Api]) {
            drop(durations.get_or_create(&Labels { route, outcome: RequestOutcome::Unavailable.as_str() }));
        }
        Self { durations, unavailable: Counter::default() }
    }

    pub fn record(&self, route: Route, outcome: RequestOutcome, time: Duration) {
        if outcome == RequestOutcome::Unavailable {
            self.unavailable.inc();
        }
        self.durations
            .get_or_create(&Labels { route, outcome: outcome.as_str() })
            .observe(time.as_secs_f64());
    }
}

/// For the separate metrics listener, which requires no credential.
pub fn open_routes() -> Router<App> {
    Router::new().route(PATH, get(metrics))
}

pub fn guarded_routes() -> Router<App> {
    Router::new().route(PATH, get(guarded))
}

async fn guarded(State(app): State<App>, headers: HeaderMap) -> Response {
    let Some(token) = &app.options.metrics_token else { return GatewayError::not_found().into_response() };
    let sent = authorization::credentials(&headers, "Bearer").ok().flatten().unwrap_or_default();
    if verify_slices_are_equal(sent, token.expose().as_bytes()).is_err() {
        let challenge = [(WWW_AUTHENTICATE, "Bearer realm=\"keyward metrics\"")];
        return (StatusCode::UNAUTHORIZED, challenge, "Send KEYWARD_METRICS_TOKEN as a bearer token.\n")
            .into_response();
    }
    metrics(State(app)).await
}

async fn metrics(State(app): State<App>) -> Response {
    let mut registry = describe(&app.services.monitor.status().await);
    registry.register("unavailable_answers", UNAVAILABLE_HELP, app.requests.unavailable.clone());
    registry.register("request_duration_seconds", DURATION_HELP, app.requests.durations.clone());
    let mut body = String::new();
    match text::encode(&mut body, &registry) {
        Ok(()) => ([(CONTENT_TYPE, MEDIA_TYPE), (CACHE_CONTROL, "no-store")], body).into_response(),
        Err(_) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

fn describe(status: &ServerStatus) -> Registry {
    let mut registry = Registry::with_prefix("keyward");
    for Reading { name, help, source } in READINGS {
        let registry = &mut registry;
        match source {
            Source::Counter(read) => {
                register(registry, name, help, read(status), |it: &Counter, value| _ = it.inc_by(value))
            }
            Source::Gauge(read) => {
                register(registry, name, help, read(status), |it: &Gauge<u64, AtomicU64>, value| {
                    _ = it.set(value)
                })
            }
            Source::Seconds(read) => {
                let set = |it: &Gauge<f64, AtomicU64>, value| _ = it.set(value);
                register(registry, &format!("{name}_seconds"), help, read(status), set);
            }
        }
    }
    registry
}

fn register<T: Copy, M: Metric + TypedMetric + Default>(
    registry: &mut Registry,
    name: &str,
    help: &str,
    series: Vec<(readings::Labels, T)>,
    set: fn(&M, T),
) {
    match &series[..] {
        [] => {}
        // A family would give it empty braces.
        [(labels, value)] if labels.is_empty() => {
            let metric = M::default();
            set(&metric, *value);
            registry.register(name, help, metric);
        }
        _ => {
            let family = Family::<readings::Labels, M>::default();
            series.iter().for_each(|(labels, value)| set(&family.get_or_create(labels), *value));
            registry.register(name, help, family);
        }
    }
}
