//! A gRPC call, whose outcome comes in its trailers and which may have a deadline.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hyper::body::Frame;
use tokio::time::{Instant, timeout_at};

use super::{Failure, exchange};
use crate::domain::gateway::ApiCall;
use crate::domain::gateway::grpc::{self, GrpcStatus};
use crate::domain::usage::Outcome;
use crate::http::App;
use crate::http::gateway::GatewayError;
use crate::http::gateway::credential::WithoutKeys;
use crate::http::gateway::grpc::status_fields;
use crate::http::server::socket_timeouts::LazyTimer;
use crate::http::shared::BodyError;
use crate::service::gateway::{AdmittedCall, DeferredUsage};

/// The client started its clock before the call arrived, so it gives up a little before the proxy's deadline.
const DEADLINE_MARGIN: Duration = Duration::from_millis(50);

const DEADLINE_PASSED: &str = "the call's deadline has passed";

struct GrpcUsage {
    usage: DeferredUsage,
    deadline: Option<Instant>,
}

impl GrpcUsage {
    fn is_at_deadline(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() + DEADLINE_MARGIN >= deadline)
    }
}

/// A client ends a call at its deadline just as it cancels one.
impl Drop for GrpcUsage {
    fn drop(&mut self) {
        if self.usage.outcome == Outcome::Abandoned && self.is_at_deadline() {
            self.usage.outcome = Outcome::Timeout;
        }
    }
}

pub async fn forward(
    app: &App,
    call: &ApiCall<'_>,
    rest: &WithoutKeys<'_>,
    mut admitted: AdmittedCall<'_>,
    request: Request,
) -> Response {
    let timeout =
        request.headers().get(grpc::TIMEOUT).and_then(|value| grpc::parse_timeout(value.as_bytes()));
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    let mut counted = GrpcUsage { usage: admitted.entry.defer(app.services.gateway.clone()), deadline };
    let exchange = exchange(app, call, rest, &admitted, request);
    let too_late = || Failure(Outcome::Timeout, GatewayError::gateway_timeout(DEADLINE_PASSED));
    let answer = match deadline {
        Some(deadline) => timeout_at(deadline, exchange).await.unwrap_or_else(|_| Err(too_late())),
        None => exchange.await,
    };
    counted.usage.response_began();
    let response = match answer {
        Ok(response) => response,
        Err(failure) => {
            // A backend resets the stream at the deadline.
            let Failure(outcome, error) = if counted.is_at_deadline() { too_late() } else { failure };
            counted.usage.outcome = outcome;
            return error.into_response();
        }
    };
    let content_type = response.headers().get("content-type");
    counted.usage.outcome = match status_in(response.headers()) {
        Some(status) => status.outcome(),
        None if content_type.is_some_and(|value| grpc::is_media_type(value.as_bytes())) => {
            return response
                .map(|body| Body::new(Messages { body: Some(body), counted, alarm: LazyTimer::default() }));
        }
        None => Outcome::of_status(response.status().as_u16()),
    };
    response
}

fn status_in(fields: &HeaderMap) -> Option<GrpcStatus> {
    fields.get(grpc::STATUS).map(|status| GrpcStatus::parse(status.as_bytes()))
}

/// A response's messages. They always end with a status, which is the proxy's own if they break off.
struct Messages {
    /// None once the status has been sent.
    body: Option<Body>,
    counted: GrpcUsage,
    alarm: LazyTimer,
}

impl Messages {
    fn status_for(&self, error: Option<axum::Error>) -> HeaderMap {
        let error = error.map(axum::Error::into_inner);
        match error.as_ref().and_then(|error| error.downcast_ref()) {
            Some(BodyError::Withdrawn) => {
                status_fields(GrpcStatus::PERMISSION_DENIED, "the right to call this API has ended")
            }
            Some(stalled @ BodyError::Stalled(_)) => {
                status_fields(GrpcStatus::DEADLINE_EXCEEDED, &stalled.to_string())
            }
            _ if self.counted.is_at_deadline() => {
                status_fields(GrpcStatus::DEADLINE_EXCEEDED, DEADLINE_PASSED)
            }
            Some(_) => status_fields(GrpcStatus::CANCELLED, "the client's messages broke off"),
            None => status_fields(GrpcStatus::UNAVAILABLE, "the backend broke off"),
        }
    }
}

impl HttpBody for Messages {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let this = self.get_mut();
        let Some(body) = &mut this.body else { return Poll::Ready(None) };
        let is_late =
            this.counted.deadline.is_some_and(|deadline| this.alarm.poll::<()>(cx, deadline).is_ready());
        let next = if is_late { None } else { ready!(Pin::new(body).poll_frame(cx)) };
        let trailers = match next.map(|frame| frame.map(Frame::into_trailers)) {
            Some(Ok(Err(data))) => return Poll::Ready(Some(Ok(data))),
            Some(Ok(Ok(trailers))) => trailers,
            Some(Err(error)) => this.status_for(Some(error)),
            None => this.status_for(None),
        };
        this.body = None;
        this.counted.usage.outcome = status_in(&trailers).unwrap_or(GrpcStatus::UNKNOWN).outcome();
        Poll::Ready(Some(Ok(Frame::trailers(trailers))))
    }
}
