//! Calls to APIs. The proxy at each API's context, and `/check` for other gateways, admit calls the same way.

mod builtins;
mod check;

mod credential;
mod deprecation;
mod error;
pub mod grpc;
mod hello;
pub mod identity;
mod method_override;
mod proxy;
mod rate_limit;

use std::borrow::Cow;

use axum::Extension;
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::http::header::{HOST, SEC_WEBSOCKET_KEY};
use axum::response::{IntoResponse, Response};
use utoipa::openapi::OpenApi;

pub use self::builtins::Builtins;
pub use self::check::Check;
use self::credential::KeyFields;
pub use self::error::GatewayError;
pub use self::proxy::Timeouts;
use self::rate_limit::RateLimit;
use crate::domain::apis::{ApiSlug, Context, Protocol};
use crate::domain::gateway::{ApiCall, GatewayKind, Identity, Refusal, check_published};
use crate::domain::tokens::TokenType;
use crate::domain::values::Text;
use crate::http::App;
use crate::http::shared::{Cors, LogApi, LogClient, client_address};
use crate::service::gateway::{Admission, KnownKey, LocatedCall, PresentedCredential};

/// The client's request. Behind another gateway, this differs from the `/check` request that Keyward gets.
struct OriginalRequest<'a> {
    gateway: GatewayKind,
    method: &'a str,
    path: &'a str,
    query: &'a str,
}

/// Adds the `/check` routes to the OpenAPI document, and Hello at its context in the demo.
pub fn describe(spec: OpenApi) -> OpenApi {
    spec.merge_from(check::spec()).nest("/hello/2.0", hello::routes().into_openapi())
}

/// The `<id>` of a request to the host `<id>.<gateway_domain>`, where every path belongs to that API.
#[derive(Clone)]
pub struct ApiHost(String);

impl ApiHost {
    pub fn of(app: &App, request: &Request) -> Option<Self> {
        let domain = app.options.gateway_domain.as_ref()?;
        let host = request.uri().host().or_else(|| request.headers().get(HOST)?.to_str().ok())?;
        domain.subdomain(host).map(Self)
    }

    pub async fn serve(self, app: &App, mut request: Request) -> Response {
        let Ok(slug) = self.0.parse::<ApiSlug>() else { return GatewayError::not_found().into_response() };
        request.extensions_mut().insert(self);
        serve_below(app, Context::default_for(&slug).as_str(), request).await
    }
}

pub fn serve(app: &App, request: Request) -> impl Future<Output = Response> {
    serve_below(app, "", request)
}

async fn serve_below(app: &App, context: &str, request: Request) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let path = match (context, uri.path()) {
        ("", path) => Cow::from(path),
        // The root of an API's host stands for its bare context.
        (context, "/") => Cow::from(context),
        (context, path) => format!("{context}/{}", path.strip_prefix('/').unwrap_or("/")).into(),
    };
    let original = OriginalRequest {
        gateway: GatewayKind::Proxy,
        method: method.as_str(),
        path: &path,
        query: uri.query().unwrap_or_default(),
    };
    answer(app, &original, request).await
}

async fn answer(app: &App, original: &OriginalRequest<'_>, request: Request) -> Response {
    let LocatedCall { api, context, path } = match locate(app, original.path).await {
        Ok(found) => found,
        Err(error) => return error.into_response(),
    };
    let cors = Cors::of(&api.cors_origins, request.headers());
    let call = ApiCall {
        api: &api,
        gateway: original.gateway,
        method: original.method,
        method_overrides: &[],
        context,
        path: &path,
    };
    let mut response = match cors.answer_preflight(call.method, request.headers()) {
        Some(answer) => check_published(&api)
            .map_err(GatewayError::from)
            .and_then(|()| answer.map_err(|_| GatewayError::foreign_origin()))
            .into_response(),
        None => admit_and_forward(app, &call, original.query, request).await.into_response(),
    };
    cors.mark(response.headers_mut());
    deprecation::mark(&api, &app.services.issuer, response.headers_mut());
    response.extensions_mut().insert(LogApi(api));
    response
}

async fn locate<'p>(app: &App, path: &'p str) -> Result<LocatedCall<'p>, GatewayError> {
    let found = app.services.gateway.locate(path).await?;
    found
        .map_err(|reason| GatewayError::bad_request(format!("the path {reason}")))?
        .ok_or_else(GatewayError::not_found)
}

async fn known_keys(app: &App, values: Vec<&str>) -> Result<Vec<KnownKey>, GatewayError> {
    if values.is_empty() {
        return Ok(Vec::new());
    }
    // Boxed, since nearly every call has no such value.
    Ok(Box::pin(app.services.gateway.known_keys(values)).await?)
}

/// Other gateways do not pass `Upgrade` on to a check.
fn is_websocket_handshake(call: &ApiCall<'_>, headers: &HeaderMap) -> bool {
    match call.gateway {
        GatewayKind::Proxy => proxy::asks_for_websocket(call.method, headers),
        GatewayKind::OtherGateway => call.method == "GET" && headers.contains_key(SEC_WEBSOCKET_KEY),
    }
}

fn refuse(
    refusal: Refusal,
    call: &ApiCall<'_>,
    presented: Option<&PresentedCredential<'_>>,
    fields: &KeyFields<'_, '_>,
) -> GatewayError {
    let is_dpop = presented.is_some_and(|presented| presented.proof.is_some());
    let advice = match refusal {
        Refusal::MissingCredential => {
            call.api.api_key_in.in_words().map(|places| format!(", or an API key as {places}"))
        }
        Refusal::InvalidCredential
            if fields.has_token_parameter() && presented.is_some_and(|it| !it.as_token) =>
        {
            Some("; a token in the query is taken only in a WebSocket's handshake".to_owned())
        }
        _ => None,
    };
    let error = GatewayError::refusal(refusal, if is_dpop { TokenType::Dpop } else { TokenType::Bearer });
    error.adding(&advice.unwrap_or_default())
}

async fn admit_and_forward(
    app: &App,
    call: &ApiCall<'_>,
    query: &str,
    request: Request,
) -> Result<Response, GatewayError> {
    let (head, body) = request.into_parts();
    let span = app.telemetry.tracer.as_ref().and_then(|tracer| tracer.admission(&head.extensions));
    match call.gateway {
        GatewayKind::Proxy => proxy::check_transfer_coding(&head.headers)?,
        GatewayKind::OtherGateway => check::refuse_disguised_headers(call.api, &head.headers)?,
    }
    let method_overrides = method_override::find(&head.headers, query)?;
    let call = &ApiCall { method_overrides: &method_overrides, ..*call };
    let gateway = &app.services.gateway;
    let address = || client_address(&head.extensions, &head.headers, &app.options.trusted_proxies).into();
    let fields = KeyFields::find(&call.api.api_key_in, &head.headers, query);
    let (admission, presented, known) = match gateway.admit_if_public(call, address).await? {
        Some(refused @ Admission::Refused(..)) => (refused, None, Vec::new()),
        Some(admitted) => (admitted, None, known_keys(app, fields.in_doubt(None)).await?),
        None => {
            let token = credential::token(&head.headers)?;
            let certain =
                token.as_ref().map(|token| token.unverified.as_ref()).or_else(|| fields.only_value());
            let known = known_keys(app, fields.in_doubt(certain)).await?;
            let is_handshake = fields.has_token_parameter() && is_websocket_handshake(call, &head.headers);
            let presented = fields.credential(token, &known, is_handshake)?;
            (gateway.admit(presented.as_ref(), call).await?, presented, known)
        }
    };
    if let Some(mut span) = span {
        span.set("keyward.admitted", matches!(admission, Admission::Admitted(_)));
    }
    let log = |identity: &Identity| identity.consumer_key().cloned().map(LogClient).map(Extension);
    let admitted = match admission {
        Admission::Admitted(admitted) => admitted,
        Admission::Refused(refusal, identity) => {
            let error = refuse(refusal, call, presented.as_ref(), &fields);
            return Ok((identity.as_ref().and_then(log), error).into_response());
        }
    };
    let rest = fields.remove(presented.as_ref(), &known);
    let notes = (admitted.identity.as_ref().and_then(log), admitted.balance.map(RateLimit));
    let request = Request::from_parts(head, body);
    let response = match (call.gateway, call.api.builtin) {
        (GatewayKind::OtherGateway, _) => check::passed(call, &rest, admitted).into_response(),
        (GatewayKind::Proxy, Some(builtin)) => app.builtins.call(builtin, call.path, admitted, request).await,
        (GatewayKind::Proxy, None) if call.api.protocol == Protocol::Grpc => {
            Box::pin(proxy::grpc::forward(app, call, &rest, admitted, request)).await
        }
        // Boxed, so that the proxy's large future does not add to the size of every `/check` future.
        (GatewayKind::Proxy, None) => Box::pin(proxy::forward(app, call, &rest, admitted, request)).await,
    };
    Ok((notes, response).into_response())
}
