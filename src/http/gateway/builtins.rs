//! The backends built into Keyward. A call reaches them only after the gateway has admitted it.

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use tower::ServiceExt;

use super::{GatewayError, hello};
use crate::domain::apis::Builtin;
use crate::domain::gateway::RequestPath;
use crate::domain::usage::Outcome;
use crate::service::gateway::AdmittedCall;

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

    pub(super) async fn call(
        &self,
        builtin: Builtin,
        path: &RequestPath<'_>,
        admitted: AdmittedCall<'_>,
        mut request: Request,
    ) -> Response {
        *request.uri_mut() = path.as_str().parse().unwrap_or_default();
        let backend = match builtin {
            Builtin::Hello => self.hello.clone(),
        };
        let Ok(response) = backend.oneshot(request).await;
        admitted.entry.finish(Outcome::of_status(response.status().as_u16()));
        response
    }
}
