//! Calls to an API's own context: admission first, then the backend.

mod error;
mod hello;

use axum::extract::Request;
use axum::http::Uri;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use tower::ServiceExt;
use utoipa::openapi::OpenApi;

pub use self::error::GatewayError;
use super::observe::{LogApi, LogClient};
use super::{App, authorization};
use crate::domain::api::{Api, Builtin};
use crate::service::Verdict;

/// The backends inside Keyward. They are reached only through admission.
pub struct Builtins {
    hello: Router,
}

impl Builtins {
    pub fn new() -> Self {
        let hello = Router::from(hello::routes())
            .method_not_allowed_fallback(async || GatewayError::wrong_method())
            .fallback(async || GatewayError::not_found());
        Self { hello }
    }

    async fn call(
        &self,
        builtin: Builtin,
        mut request: Request,
        path: &str,
    ) -> Result<Response, GatewayError> {
        *request.uri_mut() =
            Uri::builder().path_and_query(path).build().map_err(|_| GatewayError::not_found())?;
        let backend = match builtin {
            Builtin::Hello => self.hello.clone(),
        };
        let Ok(response) = backend.oneshot(request).await;
        Ok(response)
    }
}

/// Adds Hello, at the context that the demo gives it.
pub fn describe_builtins(spec: OpenApi) -> OpenApi {
    spec.nest("/hello/2.0", hello::routes().into_openapi())
}

pub async fn serve(app: &App, request: Request) -> Response {
    let uri = request.uri().clone();
    match app.tokens.api_at(uri.path()).await {
        Ok(Some((api, path))) => {
            let result = call(app, &api, request, path).await;
            (Extension(LogApi(api)), result).into_response()
        }
        Ok(None) => GatewayError::not_found().into_response(),
        Err(cause) => GatewayError::from(cause).into_response(),
    }
}

async fn call(app: &App, api: &Api, request: Request, path: &str) -> Result<Response, GatewayError> {
    // Any other API is served by a gateway of its own, which validates Keyward's tokens.
    let builtin = api.builtin.ok_or_else(GatewayError::not_found)?;
    let bearer =
        authorization::credentials(request.headers(), "Bearer").map_err(GatewayError::bad_request)?;
    let unverified_token = bearer.map(String::from_utf8_lossy);
    let Verdict { consumer_key, outcome } =
        app.tokens.admit(api, unverified_token.as_deref(), request.method().as_str(), path).await?;
    let result = match outcome {
        Ok(()) => app.builtins.call(builtin, request, path).await,
        Err(refusal) => Err(refusal.into()),
    };
    Ok((consumer_key.map(LogClient).map(Extension), result).into_response())
}
