//! What a listener serves.

use std::pin::Pin;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::response::Response;
use tower::ServiceExt;

use crate::http::gateway::{self, Check};
use crate::http::metrics::Route;
use crate::http::shared::observe;
use crate::http::{App, OWN_ROUTES, oauth};

type Answer = Pin<Box<dyn Future<Output = Response> + Send>>;

pub struct RouteTable {
    pub routes: Router,
    /// None for the metrics listener, which serves only `routes`.
    pub app: Option<App>,
}

impl RouteTable {
    /// Dispatches API calls, checks, `/token` and `/introspect` directly, since the router's layers would
    /// take a tenth of their time.
    pub fn answer(&self, request: Request) -> Answer {
        let Some(app) = self.app.clone() else { return self.route(request) };
        match (request.method(), request.uri().path()) {
            (&Method::POST, "/token") => {
                Box::pin(async move { observe(&app, Route::Fixed("/token"), request, oauth::token).await })
            }
            (&Method::POST, "/introspect") => Box::pin(async move {
                observe(&app, Route::Fixed("/introspect"), request, oauth::introspect).await
            }),
            (_, path) if let Some(check) = Check::at(path) => Box::pin(async move {
                observe(&app, Route::Fixed(check.route()), request, |app, request| check.serve(app, request))
                    .await
            }),
            (_, path) if !OWN_ROUTES.contain(path) => {
                Box::pin(async move { observe(&app, Route::Unknown, request, gateway::serve).await })
            }
            _ => self.route(request),
        }
    }

    fn route(&self, request: Request) -> Answer {
        let answer = self.routes.clone().oneshot(request);
        Box::pin(async move {
            let Ok(response) = answer.await;
            response
        })
    }
}
