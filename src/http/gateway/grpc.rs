//! The gateway's refusals as a gRPC client reads them.

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Version};
use axum::response::Response;

use super::identity::escaped;
use crate::domain::gateway::grpc::{self, GrpcStatus};
use crate::http::shared::LogRefusal;

const CODE: HeaderName = HeaderName::from_static("x-keyward-code");

pub fn is_call(request: &Request) -> bool {
    request.version() == Version::HTTP_2
        && request.headers().get(CONTENT_TYPE).is_some_and(|value| grpc::is_media_type(value.as_bytes()))
}

pub fn status_fields(status: GrpcStatus, message: &str) -> HeaderMap {
    HeaderMap::from_iter([
        (HeaderName::from_static(grpc::STATUS), status.code().into()),
        (HeaderName::from_static(grpc::MESSAGE), escaped(message)),
    ])
}

/// Turns one of Keyward's refusals into a response with a status and no messages. Any other is unchanged.
pub async fn translate_refusal(response: Response) -> Response {
    let Some(&LogRefusal(code)) = response.extensions().get() else { return response };
    let (mut head, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    let error: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
    let status = GrpcStatus::of_refusal(std::mem::replace(&mut head.status, StatusCode::OK).as_u16());
    head.headers.extend(status_fields(status, error["description"].as_str().unwrap_or_default()));
    head.headers.insert(CODE, HeaderValue::from_static(code));
    head.headers.insert(CONTENT_TYPE, HeaderValue::from_static(grpc::MEDIA_TYPE));
    head.headers.remove(CONTENT_LENGTH);
    Response::from_parts(head, Body::empty())
}
