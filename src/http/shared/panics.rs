//! Catches a panic in a handler, so that the request can be answered in the format of its route.

use std::any::Any;
use std::convert::Infallible;

use axum::Extension;
use axum::body::Body;
use axum::http::Request;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use tower::{Service, service_fn};
use tower_http::catch_panic::CatchPanic;

#[derive(Clone)]
struct Panicked;

/// None if the handler panicked. Its future comes pinned, since moving one copies kilobytes.
pub async fn catch<F: Future<Output = Response> + Unpin>(handler: F) -> Option<Response> {
    // `CatchPanic` wraps a service, so the future is passed to one as the body of a request.
    let service = service_fn(|request: Request<F>| request.into_body().map(Ok::<_, Infallible>));
    let Ok(response) = CatchPanic::custom(service, mark_as_panicked).call(Request::new(handler)).await;
    response.extensions().get::<Panicked>().is_none().then(|| response.map(Body::new))
}

fn mark_as_panicked(_: Box<dyn Any + Send>) -> Response {
    Extension(Panicked).into_response()
}
