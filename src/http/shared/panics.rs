//! Turns a panic in a handler into a 500 in the format of its route.

use std::any::Any;
use std::convert::Infallible;

use axum::Extension;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use tower::{Service, service_fn};
use tower_http::catch_panic::{CatchPanic, ResponseForPanic};

#[derive(Clone)]
struct Panicked;

/// None if `serve` panicked.
pub fn catch<F: Future<Output = Response>>(
    request: Request,
    serve: impl Fn(Request) -> F,
) -> impl Future<Output = Option<Response>> {
    let service = service_fn(|request| {
        let answer = serve(request);
        async { Ok::<_, Infallible>(answer.await) }
    });
    let answer = CatchPanic::custom(service, MarkAsPanicked).call(request);
    async {
        let Ok(response) = answer.await;
        response.extensions().get::<Panicked>().is_none().then(|| response.map(Body::new))
    }
}

#[derive(Clone)]
struct MarkAsPanicked;

impl ResponseForPanic for MarkAsPanicked {
    type ResponseBody = Body;

    fn response_for_panic(&mut self, _: Box<dyn Any + Send>) -> Response {
        Extension(Panicked).into_response()
    }
}
