//! Catches a panic in a handler, so that the request can be answered in the format of its route.

use std::convert::Infallible;

use axum::http::{Request, Response as AnyResponse};
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use http_body_util::Empty;
use tower::{Service, service_fn};
use tower_http::catch_panic::CatchPanic;

/// None if the handler panicked. Its future comes pinned, since moving one copies kilobytes.
pub async fn catch(handler: impl Future<Output = Response> + Unpin) -> Option<Response> {
    let empty = || AnyResponse::new(Empty::<Bytes>::new());
    // The response does not pass through `CatchPanic`, which would box its body once more.
    let mut response = None;
    let work = handler.map(|answer| response = Some(answer)).map(|()| Ok::<_, Infallible>(empty()));
    // `CatchPanic` wraps a service, so the future is passed to one as the body of a request.
    let Ok(_) =
        CatchPanic::custom(service_fn(Request::into_body), move |_| empty()).call(Request::new(work)).await;
    response
}
