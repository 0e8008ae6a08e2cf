//! Prometheus metrics. No label takes a value that a caller can choose.

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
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
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::App;
use super::gateway::GatewayError;
use super::shared::authorization;
use crate::domain::apis::EndpointState;
use crate::domain::values::{Secret, secret_type};
use crate::service::gateway::health::EndpointStatus;
use crate::service::monitoring::ServerStatus;

const PATH: &str = "/metrics";
const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const SECONDS: [f64; 12] = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10.0];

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

    fn name(&self) -> &str {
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

pub struct Requests(Family<Labels, Histogram>);

impl Requests {
    pub fn new() -> Self {
        Self(Family::new_with_constructor(|| Histogram::new(SECONDS)))
    }

    pub fn record(&self, route: Route, status: StatusCode, time: Duration) {
        let outcome = match status.as_u16() {
            ..400 => "ok",
            401 => "unauthenticated",
            429 => "throttled",
            400..500 => "refused",
            503 => "unavailable",
            _ => "failed",
        };
        self.0.get_or_create(&Labels { route, outcome }).observe(time.as_secs_f64());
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
    let mut registry = describe(app.services.monitor.status().await);
    registry.register("request_duration_seconds", "The time until an answer begins", app.requests.0.clone());
    let mut body = String::new();
    match text::encode(&mut body, &registry) {
        Ok(()) => ([(CONTENT_TYPE, MEDIA_TYPE), (CACHE_CONTROL, "no-store")], body).into_response(),
        Err(_) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

fn describe(readings: ServerStatus) -> Registry {
    let hits = by_label::<Counter>();
    let misses = by_label::<Counter>();
    let entries = by_label::<Gauge>();
    for cache in readings.caches {
        let label = [("cache", cache.name)];
        hits.get_or_create(&label).inc_by(cache.hits);
        misses.get_or_create(&label).inc_by(cache.misses);
        entries.get_or_create(&label).set(cache.entries.try_into().unwrap_or(i64::MAX));
    }
    let depths = by_label::<Gauge>();
    for (name, depth) in readings.outboxes {
        depths.get_or_create(&[("outbox", name)]).set(depth.cast_signed());
    }
    let mut registry = Registry::with_prefix("keyward");
    registry.register("cache_hits", "Look-ups that needed no database", hits);
    registry.register("cache_misses", "Look-ups that did", misses);
    registry.register("cache_entries", "What a cache holds", entries);
    registry.register(
        "outbox_depth",
        "What is due, under way or to be tried again, on all servers together",
        depths,
    );
    registry.register(
        "feed_lag_seconds",
        "Every change older than this has been acted on",
        ConstGauge::new(readings.feed_lag.as_secs_f64()),
    );
    registry.register("ready", "Whether /readyz passes", ConstGauge::new(i64::from(readings.is_ready)));
    registry.register(
        "endpoint_up",
        "Whether an endpoint passes its API's health check",
        endpoints_up(readings.endpoints),
    );
    if let Some(is_up) = readings.redis_is_up {
        registry.register(
            "redis_up",
            "Whether quotas and throttles are decided in Redis",
            ConstGauge::new(i64::from(is_up)),
        );
    }
    registry
}

/// An endpoint is named by its origin, since a path may hold a secret.
fn endpoints_up(mut endpoints: Vec<EndpointStatus>) -> Family<[(&'static str, String); 3], Gauge> {
    let family = Family::<_, Gauge>::default();
    endpoints.retain(|endpoint| endpoint.state != EndpointState::Unchecked);
    // Of two endpoints with one origin, the one that is down is set last.
    endpoints.sort_by_key(|endpoint| endpoint.state == EndpointState::Down);
    for EndpointStatus { api, key_type, url, state } in endpoints {
        let labels = [
            ("api", api.to_string()),
            ("key_type", key_type.to_string()),
            ("endpoint", url.parts().origin.to_owned()),
        ];
        family.get_or_create(&labels).set((state == EndpointState::Up).into());
    }
    family
}

fn by_label<M: TypedMetric + Default>() -> Family<[(&'static str, &'static str); 1], M> {
    Family::default()
}
