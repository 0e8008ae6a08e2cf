//! Forwards an admitted call to the API's backend, and returns the backend's response.

mod delivery;
pub mod grpc;
mod links;
mod request_head;
mod response_head;
mod streams;
mod trailers;
mod transfer_coding;
mod websocket;
mod websocket_frames;

use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;

use hyper::upgrade::OnUpgrade;

use self::delivery::{Delivered, Delivery};
use self::links::PublicUrls;
pub use self::request_head::asks_for_websocket;
use self::streams::{AccessLostFuture, Duplex, Upload, WatchedBody};
use self::trailers::RequestTrailers;
pub use self::transfer_coding::check_transfer_coding;
use self::transfer_coding::{Decoded, TransferCoding};
use super::credential::WithoutKeys;
use super::{ApiHost, GatewayError};
use crate::domain::apis::{Api, Protocol};
use crate::domain::gateway::ApiCall;
use crate::domain::usage::Outcome;
use crate::http::App;
use crate::http::server::socket_timeouts::RequestTracker;
use crate::http::shared::{FORWARDED_HOST, Peer};
use crate::http::telemetry::OpenSpan;
use crate::outbound::PendingRequest;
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

impl Timeouts {
    fn at(self, api: &Api) -> Self {
        let idle_stream = self.idle_stream.max(api.upstream_timeout_or(Duration::ZERO));
        Self {
            upstream: api.upstream_timeout_or(self.upstream),
            // A gRPC client may keep its side of a stream open and only listen.
            request_body: if api.protocol == Protocol::Grpc { idle_stream } else { self.request_body },
            idle_stream,
        }
    }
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
    rest: &WithoutKeys<'_>,
    admitted: AdmittedCall<'_>,
    request: Request,
) -> Response {
    let (outcome, response) = match exchange(app, call, rest, &admitted, request).await {
        Ok(response) => (Outcome::of_status(response.status().as_u16()), response),
        Err(Failure(outcome, error)) => (outcome, error.into_response()),
    };
    admitted.entry.finish(outcome);
    response
}

/// The request is rewritten before the future is made, which keeps the future small.
fn exchange<'a>(
    app: &'a App,
    call: &'a ApiCall<'a>,
    rest: &WithoutKeys<'_>,
    admitted: &'a AdmittedCall<'a>,
    request: Request,
) -> impl Future<Output = Result<Response, Failure>> + use<'a> {
    let mut exchange = Exchange::new(app, call, admitted, &request);
    let pending = exchange.backend_request(rest, request);
    async move {
        let (pending, upload, target) = pending?;
        let is_upgrade = exchange.upgrade.is_some();
        let delivery = Delivery { app, call, target: &target, upload: &upload, is_upgrade };
        let delivered = delivery.send(admitted.key_type(), pending).await;
        if let Some(span) = exchange.span.take() {
            end_span(span, &delivered);
        }
        exchange.client_response(delivered?)
    }
}

#[cold]
fn end_span(mut span: OpenSpan, delivered: &Result<Delivered<'_>, Failure>) {
    match delivered {
        Ok(Delivered { answer, endpoint, .. }) => {
            span.set("keyward.endpoint", endpoint.url.parts().origin.to_owned());
            span.set_status(answer.status());
        }
        Err(Failure(outcome, _)) => span.fail(outcome.to_string()),
    }
}

/// What a request and its response have in common.
struct Exchange<'a> {
    app: &'a App,
    call: &'a ApiCall<'a>,
    admitted: &'a AdmittedCall<'a>,
    /// The part of the client's path that the backend does not get.
    prefix: String,
    progress: RequestTracker,
    duplex: Option<Duplex>,
    upgrade: Option<OnUpgrade>,
    client_host: Option<HeaderValue>,
    span: Option<OpenSpan>,
}

impl<'a> Exchange<'a> {
    fn new(app: &'a App, call: &'a ApiCall<'a>, admitted: &'a AdmittedCall<'a>, request: &Request) -> Self {
        let extensions = request.extensions();
        Self {
            app,
            call,
            admitted,
            prefix: match extensions.get::<ApiHost>() {
                Some(_) => String::new(),
                None => [app.services.issuer.path_prefix(), call.context].concat(),
            },
            progress: extensions.get::<Peer>().map(|peer| peer.progress.clone()).unwrap_or_default(),
            duplex: (call.api.protocol == Protocol::Grpc).then(Duplex::default),
            upgrade: None,
            client_host: None,
            span: app.telemetry.tracer.as_ref().and_then(|tracer| tracer.backend(extensions)),
        }
    }

    fn watch_access(&self) -> AccessLostFuture {
        let stream = OpenStream::of(self.call, self.admitted);
        Box::pin(self.app.services.gateway.clone().wait_for_withdrawal(stream))
    }

    /// Also returns what to append to an endpoint's URL.
    fn backend_request(
        &mut self,
        rest: &WithoutKeys<'_>,
        request: Request,
    ) -> Result<(PendingRequest, Upload, String), Failure> {
        let Self { app, call, admitted, .. } = *self;
        let timeouts = app.options.timeouts.at(call.api);
        let (mut head, body) = request.into_parts();
        if request_head::has_looped(&head.headers) {
            return Err(Failure::unreachable("the API's endpoint leads back to the gateway"));
        }
        self.upgrade =
            head.extensions.remove::<OnUpgrade>().filter(|_| asks_for_websocket(call.method, &head.headers));
        let mut target = rest.target(&call.backend_path());
        if head.uri.query() == Some("") {
            target.push('?');
        }

        let trailers = RequestTrailers::of(call.api, &head);
        let withdrawal = streams::is_stream(&body).then(|| self.watch_access());
        // The upload can outlast the handler, so the body keeps the request counted as in progress.
        let body = WatchedBody::new(body, timeouts.request_body, withdrawal, self.progress.begin_request());
        let (upload, body) = Upload::begin(body.sharing(self.duplex.clone()), trailers, timeouts.upstream);
        let mut request = hyper::Request::new(body);
        *request.method_mut() = head.method.clone();
        if app.options.preserve_header_case {
            // hyper keeps the names' case in an extension whose type is private.
            *request.extensions_mut() = head.extensions.clone();
        }
        *request.headers_mut() =
            request_head::rewrite(app, call.api, admitted, rest, &self.prefix, head, request.body());
        if self.upgrade.is_some() {
            request_head::switch_to_websocket(request.headers_mut());
        }
        if let (Some(tracer), Some(span)) = (&app.telemetry.tracer, &self.span) {
            tracer.pass_on(span, request.headers_mut());
        }
        self.client_host = request.headers().get(FORWARDED_HOST).cloned();
        Ok((PendingRequest::new(request), upload, target))
    }

    fn client_response(&mut self, delivered: Delivered<'_>) -> Result<Response, Failure> {
        let Delivered { mut answer, connection, endpoint } = delivered;
        let idle_timeout = self.app.options.timeouts.at(self.call.api).idle_stream;
        let switches = answer.status() == StatusCode::SWITCHING_PROTOCOLS;
        let is_websocket = switches && request_head::names_websocket(answer.headers());
        let coding = TransferCoding::of_response(&answer).map_err(Failure::unreachable)?;
        let urls = PublicUrls {
            call: self.call,
            issuer: &self.app.services.issuer,
            endpoint: &endpoint.url,
            prefix: &self.prefix,
            client_host: self.client_host.take(),
        };
        let mut response = Response::default();
        *response.status_mut() = answer.status();
        *response.headers_mut() = response_head::rewrite(std::mem::take(answer.headers_mut()), &urls);
        let backend_upgrade = answer.extensions_mut().remove::<OnUpgrade>();
        // What is left is the reason phrase and the case of the headers' names.
        *response.extensions_mut() = std::mem::take(answer.extensions_mut());
        match self.upgrade.take().zip(backend_upgrade) {
            Some((client, backend)) if is_websocket => {
                request_head::switch_to_websocket(response.headers_mut());
                let held = (connection, self.progress.begin_request());
                tokio::spawn(websocket::tunnel(client, backend, idle_timeout, self.watch_access(), held));
            }
            _ if switches => return Err(Failure::unreachable("the backend switched protocols unasked")),
            _ => {
                let withdrawal = streams::is_stream(answer.body()).then(|| self.watch_access());
                let is_events = withdrawal.is_some() && is_event_stream(response.headers());
                let body = Decoded::new(answer.into_body(), coding).map_frame(trailers::of_response);
                let body =
                    WatchedBody::new(body, idle_timeout, withdrawal, connection).sharing(self.duplex.take());
                *response.body_mut() = Body::new(body.end_cleanly_on_withdrawal(is_events));
            }
        }
        Ok(response)
    }
}

fn is_event_stream(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("text/event-stream"))
        && !headers.contains_key(CONTENT_LENGTH)
}
