//! The `/check` routes, where another gateway asks whether to admit a call. Each route reads only the headers
//! that its gateway sets, since a client could forge the other gateways' headers.

use std::borrow::Cow;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use utoipa::OpenApi;

use super::credential::WithoutKeys;
use super::error::Failures;
use super::{GatewayError, OriginalRequest, answer, identity};
use crate::domain::apis::{Api, DEFAULT_KEY_HEADER};
use crate::domain::gateway::{ApiCall, GatewayKind, JWT_ASSERTION, header_name};
use crate::domain::usage::Outcome;
use crate::http::App;
use crate::service::gateway::AdmittedCall;

const ENVOY: &str = "/check/envoy";
const TARGET: HeaderName = HeaderName::from_static("x-keyward-target");
const KEY_HEADER: HeaderName = HeaderName::from_static("x-keyward-key-header");
const REAL_STATUS: HeaderName = HeaderName::from_static("x-keyward-status");
const REAL_BODY: HeaderName = HeaderName::from_static("x-keyward-error");

/// The path and query that Keyward's own proxy would send to the backend.
#[derive(Clone)]
struct Target(String);

#[derive(Clone, Copy)]
pub enum Check {
    Forwarded,
    Nginx,
    Envoy,
}

impl Check {
    pub fn at(path: &str) -> Option<Self> {
        let is_envoys = path.strip_prefix(ENVOY).is_some_and(|rest| rest.len() > 1 && rest.starts_with('/'));
        [Self::Forwarded, Self::Nginx]
            .into_iter()
            .find(|check| check.route() == path)
            .or(is_envoys.then_some(Self::Envoy))
    }

    pub fn route(self) -> &'static str {
        match self {
            Self::Forwarded => "/check/forwarded",
            Self::Nginx => "/check/nginx",
            Self::Envoy => "/check/envoy/{*path}",
        }
    }

    pub async fn serve(self, app: &App, request: Request) -> Response {
        match self {
            Self::Forwarded => check_forwarded(app, request).await,
            Self::Nginx => check_nginx(app, request).await,
            Self::Envoy => check_envoy(app, request).await,
        }
    }
}

pub fn spec() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(check_forwarded, check_nginx, check_envoy))]
    struct Checks;
    Checks::openapi()
}

/// Admit a call for Caddy or Traefik.
#[utoipa::path(
    get,
    path = "/check/forwarded",
    tag = "Gateway",
    security(("access_token" = []), ("api_key" = [])),
    params(
        ("X-Forwarded-Method" = String, Header, example = "GET"),
        ("X-Forwarded-Uri" = String, Header, example = "/hello/2.0/open/Kalle"),
    ),
    responses((status = OK, description = "It passes. The `X-Keyward-*` headers say who calls."), Failures),
)]
async fn check_forwarded(app: &App, request: Request) -> Response {
    finish(by_headers(app, ["X-Forwarded-Method", "X-Forwarded-Uri"], request).await.into_response())
}

/// Admit a call for nginx's `auth_request`.
#[utoipa::path(
    get,
    path = "/check/nginx",
    tag = "Gateway",
    security(("access_token" = []), ("api_key" = [])),
    params(
        ("X-Original-Method" = String, Header, example = "GET"),
        ("X-Original-URI" = String, Header, example = "/hello/2.0/open/Kalle"),
    ),
    responses(
        (status = OK, description = "It passes. The `X-Keyward-*` headers say who calls, and `X-Keyward-Target` what to ask the backend for."),
        (status = UNAUTHORIZED, description = "The credential is missing, or not live.", body = GatewayError),
        (
            status = FORBIDDEN,
            description = "Any other answer. Its real status is in `X-Keyward-Status`, and its body in `X-Keyward-Error`.",
            body = GatewayError,
        ),
    ),
)]
async fn check_nginx(app: &App, request: Request) -> Response {
    let mut response =
        finish(by_headers(app, ["X-Original-Method", "X-Original-URI"], request).await.into_response());
    // Send nginx the target, because it would decode the path if it stripped the context itself.
    if let Some(Target(target)) = response.extensions_mut().remove() {
        response
            .headers_mut()
            .extend(HeaderValue::from_bytes(target.as_bytes()).map(|target| (TARGET, target)));
        return response;
    }
    // nginx discards the body, and turns any status but 401 and 403 into a 500.
    let (mut head, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    head.headers.insert(REAL_STATUS, head.status.as_u16().into());
    head.headers.extend(HeaderValue::from_bytes(&body).map(|json| (REAL_BODY, json)));
    if head.status != StatusCode::UNAUTHORIZED {
        head.status = StatusCode::FORBIDDEN;
    }
    Response::from_parts(head, Body::from(body))
}

/// Admit a call for Envoy's `ext_authz`. The method, the rest of the path and the query are the call's own.
#[utoipa::path(
    get,
    path = "/check/envoy/{path}",
    tag = "Gateway",
    security(("access_token" = []), ("api_key" = [])),
    params(("path" = String, Path, description = "With its slashes not encoded.", example = "hello/2.0/open/Kalle")),
    responses((status = OK, description = "It passes. The `X-Keyward-*` headers say who calls."), Failures),
)]
async fn check_envoy(app: &App, request: Request) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let path = uri.path().strip_prefix(ENVOY).unwrap_or_default();
    let query = uri.query().unwrap_or_default();
    let original =
        OriginalRequest { gateway: GatewayKind::OtherGateway, method: method.as_str(), path, query };
    finish(answer(app, &original, request).await)
}

async fn by_headers(app: &App, [method, uri]: [&str; 2], request: Request) -> Result<Response, GatewayError> {
    let method = single_header(request.headers(), method)?;
    let uri = single_header(request.headers(), uri)?;
    let (path, query) = uri.split_once('?').unwrap_or((&uri, ""));
    Ok(answer(
        app,
        &OriginalRequest { gateway: GatewayKind::OtherGateway, method: &method, path, query },
        request,
    )
    .await)
}

/// Reads a header that must appear exactly once. Of two values, one may be forged by the client.
fn single_header(headers: &HeaderMap, name: &str) -> Result<String, GatewayError> {
    let mut lines = headers.get_all(name).into_iter().map(|line| str::from_utf8(line.as_bytes()));
    match (lines.next(), lines.next()) {
        (Some(Ok(text)), None) if !text.is_empty() => Ok(text.to_owned()),
        _ => Err(GatewayError::bad_request(format!("the gateway must send {name} once, in UTF-8"))),
    }
}

/// Refuses headers that could mislead the backend. Keyward's proxy drops them, but a gateway that sends them
/// to `/check` would pass them on to the backend too.
pub(super) fn refuse_disguised_headers(api: &Api, headers: &HeaderMap) -> Result<(), GatewayError> {
    let is_disguised = |name: &&HeaderName| {
        let text = name.as_str();
        let resembles = |own: &HeaderName| own != *name && header_name::is_spelling_of(text, own.as_str());
        (header_name::is_identity(text) && identity::NAMES.iter().any(resembles))
            || (header_name::is_exposed_identity(text) && api.exposure.is_some())
            || (header_name::is_path_override(text) && !api.resources.is_empty())
            || (header_name::is_spelling_of(text, JWT_ASSERTION) && text != JWT_ASSERTION)
    };
    match headers.keys().find(is_disguised) {
        Some(name) => Err(GatewayError::bad_request(format!("the header {name} could mislead the backend"))),
        None => Ok(()),
    }
}

/// Tells the gateway where the call has a key, unless that is in a header that every gateway removes.
pub(super) fn passed(
    call: &ApiCall<'_>,
    rest: &WithoutKeys<'_>,
    admitted: AdmittedCall<'_>,
) -> Result<Response, GatewayError> {
    let mut response = Response::default();
    let headers = response.headers_mut();
    headers.reserve(16);
    headers.extend(identity::headers(call.api, &admitted));
    let is_unusual = |name: &&HeaderName| **name != AUTHORIZATION && **name != DEFAULT_KEY_HEADER;
    for name in rest.key_headers.iter().filter(is_unusual) {
        if headers.insert(KEY_HEADER, name.clone().into()).is_some() {
            admitted.entry.finish(Outcome::ClientError);
            return Err(GatewayError::bad_request("the request has a key in two headers; send it in one"));
        }
    }
    let path = call.backend_path();
    let target = rest.target(if path.is_empty() { "/" } else { &path });
    if matches!(rest.query, Cow::Owned(_)) {
        // Caddy would read a brace as the start of a placeholder.
        let escaped = target.replace('{', "%7B").replace('}', "%7D");
        headers.extend(HeaderValue::from_bytes(escaped.as_bytes()).map(|target| (TARGET, target)));
    }
    response.extensions_mut().insert(Target(target));
    admitted.entry.finish(Outcome::Ok);
    Ok(response)
}

fn finish(mut response: Response) -> Response {
    // Some gateways admit a call on any 2xx, even a preflight's 204. Empty identity headers make them
    // overwrite any that the client sent.
    if response.status() == StatusCode::NO_CONTENT {
        response
            .headers_mut()
            .extend(identity::NAMES.iter().map(|name| (name.clone(), HeaderValue::from_static(""))));
    }
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
