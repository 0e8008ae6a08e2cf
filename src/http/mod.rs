//! The HTTP server: each door translates its own wire format to and from the services.

mod address;
mod authorization;
mod body;
mod docs;
mod gateway;
mod health;
mod oauth;
mod observe;
mod pacing;
pub mod server;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use ipnet::IpNet;
use utoipa_axum::router::OpenApiRouter;

pub use self::body::BodyLimits;
use crate::service::TokenService;

pub struct Options {
    pub form_limits: BodyLimits,
    pub trusted_proxies: Vec<IpNet>,
}

struct Shared {
    tokens: Arc<TokenService>,
    options: Options,
    builtins: gateway::Builtins,
}

type App = Arc<Shared>;

pub fn router(tokens: Arc<TokenService>, options: Options) -> Router {
    let (routes, spec) = OpenApiRouter::with_openapi(docs::base_spec())
        .merge(oauth::routes())
        .merge(health::routes())
        .split_for_parts();
    let docs = docs::routes(gateway::describe_builtins(spec), &tokens.policy().issuer);
    let app = Arc::new(Shared { tokens, options, builtins: gateway::Builtins::new() });
    routes
        .merge(docs)
        .method_not_allowed_fallback(wrong_method)
        .fallback(unrouted)
        .layer(middleware::from_fn_with_state(app.clone(), observe::observe))
        .with_state(app)
}

/// A path that is none of Keyward's own may be an API's.
async fn unrouted(State(app): State<App>, request: Request) -> Response {
    if oauth::owns(request.uri().path()) {
        return oauth::OAuthError::no_such_endpoint().into_response();
    }
    gateway::serve(&app, request).await
}

async fn wrong_method(request: Request) -> Response {
    if oauth::owns(request.uri().path()) {
        return oauth::OAuthError::wrong_method().into_response();
    }
    gateway::GatewayError::wrong_method().into_response()
}
