//! Forwards an admitted call to the API's backend, and returns the backend's response.

mod request_head;
mod response_head;
mod streams;
mod websocket;
mod websocket_frames;

use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, HOST};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;

use self::streams::{AccessLostFuture, Upload, WatchedBody};
use super::{ApiHost, GatewayError, credential};
use crate::domain::apis::{Api, Endpoint};
use crate::domain::gateway::ApiCall;
use crate::domain::usage::Outcome;
use crate::http::App;
use crate::http::shared::Peer;
use crate::outbound::{self, ConnectError, Connection, ConnectionRules, SendError};
use crate::service::gateway::{AdmittedCall, OpenStream};

#[derive(Clone, Copy)]
pub struct Timeouts {
    /// How long a backend may take to accept more of a request, and then to begin its response.
    pub upstream: Duration,
    /// How long a client may pause while it sends its body.
    pub request_body: Duration,
    /// How long a response that has begun, or a WebSocket, may carry no data.
    pub idle_stream: Duration,
}

struct Failure(Outcome, GatewayError);

impl Failure {
    fn unreachable(description: &str) -> Self {
        Self(Outcome::Unreachable, GatewayError::bad_gateway(description))
    }
}

pub async fn forward(
    app: &App,
    call: &ApiCall<'_>,
    query: &str,
    admitted: AdmittedCall<'_>,
    request: Request,
) -> Response {
    let (outcome, response) = match exchange(app, call, query, &admitted, request).await {
        Ok(response) => (Outcome::of_status(response.status().as_u16()), response),
        Err(Failure(outcome, error)) => (outcome, error.into_response()),
    };
    admitted.entry.finish(outcome);
    response
}

async fn exchange(
    app: &App,
    call: &ApiCall<'_>,
    query: &str,
    admitted: &AdmittedCall<'_>,
    request: Request,
) -> Result<Response, Failure> {
    let api = call.api;
    let timeouts = app.options.timeouts;
    let (mut head, body) = request.into_parts();
    if request_head::has_looped(&head.headers) {
        return Err(Failure::unreachable("the API's endpoint leads back to the gateway"));
    }
    let prefix = match head.extensions.get::<ApiHost>() {
        Some(_) => String::new(),
        None => [app.services.issuer.path_prefix(), call.context].concat(),
    };
    let upgrade = head.extensions.remove::<OnUpgrade>().filter(|_| request_head::asks_for_websocket(&head));
    let progress = head.extensions.get::<Peer>().map(|peer| peer.progress.clone()).unwrap_or_default();

    let watch = || -> AccessLostFuture {
        Box::pin(app.services.gateway.clone().wait_for_withdrawal(OpenStream::of(call, admitted)))
    };
    let withdrawal = streams::is_stream(&body).then(watch);
    let (upload, body) = Upload::begin(body, timeouts, withdrawal, &progress);
    let mut upstream_request = hyper::Request::new(body);
    *upstream_request.method_mut() = head.method.clone();
    *upstream_request.headers_mut() =
        request_head::rewrite(app, api, admitted, &prefix, head, upstream_request.body());
    if upgrade.is_some() {
        request_head::switch_to_websocket(upstream_request.headers_mut());
    }

    let target = credential::target_without_key(call.path.as_str(), query);
    let endpoints = app.services.gateway.endpoints(api, admitted.key_type());
    let (mut answer, connection) = deliver(app, api, endpoints, &target, upstream_request, &upload).await?;

    let is_websocket = request_head::names_websocket(answer.headers());
    let mut response = Response::default();
    *response.status_mut() = answer.status();
    *response.headers_mut() = response_head::rewrite(std::mem::take(answer.headers_mut()), &prefix);
    match (answer.status(), upgrade) {
        (StatusCode::SWITCHING_PROTOCOLS, Some(client)) if is_websocket => {
            request_head::switch_to_websocket(response.headers_mut());
            let held = (connection, progress.begin_request());
            tokio::spawn(websocket::tunnel(
                client,
                hyper::upgrade::on(answer),
                timeouts.idle_stream,
                watch(),
                held,
            ));
        }
        (StatusCode::SWITCHING_PROTOCOLS, _) => {
            return Err(Failure::unreachable("the backend switched protocols unasked"));
        }
        _ => {
            let is_events = is_event_stream(response.headers());
            let withdrawal = streams::is_stream(answer.body()).then(watch);
            let body = WatchedBody::new(answer.into_body(), timeouts.idle_stream, withdrawal, connection);
            *response.body_mut() = Body::new(body.end_cleanly_on_withdrawal(is_events));
        }
    }
    Ok(response)
}

fn is_event_stream(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("text/event-stream"))
        && !headers.contains_key(CONTENT_LENGTH)
}

/// Tries the API's endpoints in turn, but never fails over once any of the request has been sent.
async fn deliver(
    app: &App,
    api: &Api,
    mut endpoints: Vec<&Endpoint>,
    target: &str,
    mut request: hyper::Request<outbound::Body>,
    upload: &Upload,
) -> Result<(hyper::Response<Incoming>, Connection), Failure> {
    let began = Instant::now();
    let mut description = "no endpoint of the API can be reached";
    endpoints.sort_by_cached_key(|endpoint| app.outbound.timed_out_recently(endpoint.url.parts().origin));
    for endpoint in endpoints.into_iter().take_while(|_| began.elapsed() < app.options.timeouts.upstream) {
        let url = endpoint.url.parts();
        let warn = |cause: &dyn std::fmt::Display| tracing::warn!(api = %api.slug, endpoint = url.origin, %cause, "a backend failed");
        let organization = api.organization.filter(|_| !endpoint.setter_deleted);
        let destinations =
            app.services.addresses.destinations(endpoint.setter_kind, endpoint.set_by, organization).await;
        let destinations = destinations.map_err(|cause| Failure(Outcome::Unreachable, cause.into()))?;
        let (Ok(uri), Ok(host)) =
            ([url.path, target].concat().try_into(), HeaderValue::from_str(url.authority))
        else {
            return Err(Failure(
                Outcome::ClientError,
                GatewayError::bad_request("the URL is too long to pass on"),
            ));
        };
        *request.uri_mut() = uri;
        request.headers_mut().insert(HOST, host);
        let rules = ConnectionRules { destinations: &destinations, pinned: api.pinned_certificate.as_ref() };
        loop {
            let mut connection = match app.outbound.connection(url.origin, &rules).await {
                Ok(connection) => connection,
                Err(cause) => {
                    warn(&cause);
                    if matches!(cause, ConnectError::Forbidden) {
                        description =
                            "the API's endpoint is at an address that the operator has not opened to it";
                    }
                    break;
                }
            };
            match upload.unless_stalled(connection.send(request)).await {
                Some(Ok(answer)) => return Ok((answer, connection)),
                Some(Err(SendError::NotSent(unsent))) => request = *unsent,
                Some(Err(SendError::Failed(cause))) => {
                    if let Some(error) = upload.failure() {
                        return Err(Failure(Outcome::Abandoned, error.into()));
                    }
                    warn(&cause);
                    return Err(Failure::unreachable("the backend broke off, or its answer is not HTTP"));
                }
                None => {
                    warn(&"it did not answer in time");
                    return Err(Failure(
                        Outcome::Timeout,
                        GatewayError::gateway_timeout(app.options.timeouts.upstream),
                    ));
                }
            }
            // A pooled connection may just have gone stale, so only then retry the same endpoint.
            if !connection.is_reused {
                break;
            }
        }
    }
    Err(Failure::unreachable(description))
}
