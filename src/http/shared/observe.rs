//! What every request goes through: its id, the HTTPS check, routing by host, CORS at the token
//! endpoint, the access log, metrics and its span.
//!
//! The log has the route and never the path or the query, since either may hold a secret.

use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{Cors, ErrorFormat, RouteError, came_by_https, client_address, panics, takes_plain_http};
use crate::domain::apis::{Api, Method};
use crate::domain::applications::ConsumerKey;
use crate::domain::values::Text;
use crate::http::gateway::{ApiHost, grpc};
use crate::http::metrics::{RequestOutcome, Route};
use crate::http::oauth::OAuthError;
use crate::http::telemetry::OpenSpan;
use crate::http::{App, oauth};
use crate::service::Unavailable;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

// What a handler can add to the log line, as extensions of its response:

/// The client's consumer key. Log only a verified key, since people do swap the key and the secret.
#[derive(Clone)]
pub struct LogClient(pub ConsumerKey);

#[derive(Clone)]
pub struct LogApi(pub Arc<Api>);

/// The error code that the client was given.
#[derive(Clone)]
pub struct LogRefusal(pub &'static str);

/// The internal cause of a failure, which is logged but not sent to the client.
#[derive(Clone)]
pub struct LogCause(pub Unavailable);

pub async fn layer(State(app): State<App>, request: Request, next: Next) -> Response {
    let route = request.extensions().get().cloned().map_or(Route::Unknown, Route::Matched);
    observe(&app, route, request, |_, request| next.run(request)).await
}

pub async fn observe<'a, F: Future<Output = Response>>(
    app: &'a App,
    route: Route,
    mut request: Request,
    serve: impl FnOnce(&'a App, Request) -> F,
) -> Response {
    let started = Instant::now();
    let id = request
        .headers()
        .get(REQUEST_ID)
        .filter(|id| is_plain(id.as_bytes()))
        .cloned()
        .unwrap_or_else(new_id);
    let api_host = ApiHost::of(app, &request);
    let route = if api_host.is_some() { Route::Unknown } else { route };
    let method = Method::COMMON.into_iter().find(|name| *name == request.method()).unwrap_or("other");
    let address = client_address(request.extensions(), request.headers(), &app.options.trusted_proxies);

    let is_probe = matches!(route.pattern(), Some("/healthz" | "/readyz" | "/metrics"));
    let span = app.telemetry.tracer.as_ref().filter(|_| !is_probe).map(|tracer| tracer.request(&mut request));

    // For the backend, if the call is proxied.
    request.headers_mut().insert(REQUEST_ID, id.clone());
    let uri = request.uri().clone();
    let format = || if api_host.is_some() { ErrorFormat::Gateway } else { ErrorFormat::of(uri.path()) };
    let is_grpc = route.pattern().is_none() && grpc::is_call(&request);
    let cors = (api_host.is_none() && oauth::is_open_to_listed_origins(uri.path()))
        .then(|| Cors::of(&app.options.token_cors_origins, request.headers()));
    let mut response = if lacks_https(app, &request) && (api_host.is_some() || !takes_plain_http(uri.path()))
    {
        format().respond(app, RouteError::HttpsRequired)
    } else if let Some(answer) =
        cors.as_ref().and_then(|cors| cors.answer_preflight(method, request.headers()))
    {
        answer.map_err(|_| OAuthError::foreign_origin()).into_response()
    } else {
        let served = match &api_host {
            Some(host) => panics::catch(Box::pin(host.clone().serve(app, request))).await,
            None => panics::catch(pin!(serve(app, request))).await,
        };
        served.unwrap_or_else(|| {
            tracing::error!(request_id = id.to_str().ok(), "a handler panicked");
            format().respond(app, RouteError::Panicked)
        })
    };

    let request_id = id.to_str().unwrap_or_default();
    let notes = response.extensions();
    let time = started.elapsed();
    if let Some(LogCause(cause)) = notes.get() {
        tracing::error!(request_id, %cause, "cannot answer");
    }
    // Successful probes are not logged, since one every second would flood the log.
    if !(is_probe && response.status().is_success()) {
        tracing::info!(
            target: "keyward::access",
            request_id,
            method,
            route = route.pattern(),
            api = notes.get().map(|LogApi(api)| api.slug.as_str()),
            status = response.status().as_u16(),
            refusal = notes.get().map(|LogRefusal(code)| *code),
            client_id = notes.get().map(|LogClient(key)| key.as_str()),
            %address,
            micros = u64::try_from(time.as_micros()).unwrap_or(u64::MAX),
            "request"
        );
    }
    let is_an_apis = route.pattern().is_none() && notes.get::<LogApi>().is_some();
    let route = if is_an_apis { Route::Api } else { route };
    let outcome = RequestOutcome::of(response.status());
    if let Some(mut span) = span.filter(OpenSpan::is_recording) {
        span.set("keyward.request_id", request_id.to_owned());
        span.set("client.address", address.to_string());
        describe(span, method, &route, &response);
    }
    if let Some(instruments) = &app.telemetry.instruments {
        instruments.record(&route, outcome, time);
    }
    app.requests.record(route, outcome, time);
    response.headers_mut().insert(REQUEST_ID, id);
    if let Some(cors) = cors {
        cors.mark(response.headers_mut());
    }
    // Last, so that the log and the metrics have a refusal's HTTP status.
    if is_grpc { Box::pin(grpc::translate_refusal(response)).await } else { response }
}

#[cold]
fn describe(mut span: OpenSpan, method: &'static str, route: &Route, response: &Response) {
    let notes = response.extensions();
    let api = notes.get().map(|LogApi(api)| api);
    let pattern = route.pattern().or(api.map(|api| api.context.as_str()));
    span.rename(pattern.map_or_else(|| method.to_owned(), |pattern| format!("{method} {pattern}")));
    span.set("http.request.method", method);
    span.set_status(response.status());
    for (name, value) in [
        ("http.route", pattern),
        ("keyward.api", api.map(|api| api.slug.as_str())),
        ("keyward.client_id", notes.get().map(|LogClient(key)| key.as_str())),
        ("keyward.refusal", notes.get().map(|LogRefusal(code)| *code)),
    ] {
        value.into_iter().for_each(|value| span.set(name, value.to_owned()));
    }
}

fn lacks_https(app: &App, request: &Request) -> bool {
    app.services.issuer.is_https()
        && !came_by_https(request.extensions(), request.headers(), &app.options.trusted_proxies)
}

fn is_plain(id: &[u8]) -> bool {
    (1..=128).contains(&id.len())
        && id.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
}

fn new_id() -> HeaderValue {
    let number = fastrand::u128(..);
    let digits: [u8; 32] = std::array::from_fn(|at| b"0123456789abcdef"[(number >> (4 * at)) as usize & 15]);
    HeaderValue::from_bytes(&digits).unwrap_or_else(|_| HeaderValue::from_static("unknown"))
}
