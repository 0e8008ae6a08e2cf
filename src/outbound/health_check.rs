//! Asking one endpoint whether it is up.

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{CONTENT_TYPE, HOST, TE, USER_AGENT};
use hyper::{Request, StatusCode};

use super::{Body, ConnectionRules, ExchangeError, HttpClient};
use crate::domain::apis::{Api, EndpointUrl, HealthCheck, Protocol};
use crate::domain::gateway::grpc::{self, GrpcStatus};
use crate::domain::values::{AllowedAddresses, Text};

const MAX_ANSWER_BYTES: usize = 64 << 10;

/// The method of gRPC's health checking protocol.
const GRPC_HEALTH: &str = "/grpc.health.v1.Health/Check";

/// One uncompressed message with no fields, which asks about the whole server.
const GRPC_EMPTY_MESSAGE: &[u8] = &[0, 0, 0, 0, 0];

/// One uncompressed message whose first field is 1, `SERVING`.
const GRPC_SERVING: &[u8] = &[0, 0, 0, 0, 2, 8, 1];

/// Never repeats what the endpoint wrote, since the API's managers are shown it.
#[derive(Debug, thiserror::Error)]
pub enum CheckFailure {
    #[error(transparent)]
    Exchange(#[from] ExchangeError),
    #[error("it answered {0}")]
    Refused(StatusCode),
    #[error("it answered with the gRPC status {0}")]
    GrpcRefused(GrpcStatus),
    #[error("it says that it is not serving")]
    NotServing,
    #[error("the check's URL or the upstream credential cannot be sent")]
    Unsendable,
}

/// Connects as a call does: with the API's protocol, certificate and upstream credential.
pub async fn run(
    client: &HttpClient,
    api: &Api,
    check: &HealthCheck,
    endpoint: &EndpointUrl,
    destinations: &AllowedAddresses,
) -> Result<(), CheckFailure> {
    let request = request(api, check, endpoint).map_err(|_| CheckFailure::Unsendable)?;
    let rules = ConnectionRules::for_endpoint_of(api, destinations);
    let (answer, _connection) = client.send(endpoint.parts().origin, &rules, request).await?;
    let (head, body) = answer.into_parts();
    if head.status.as_u16() >= 400 {
        return Err(CheckFailure::Refused(head.status));
    }
    if api.protocol == Protocol::Http {
        return Ok(());
    }
    let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await.map_err(|_| ExchangeError::Broken)?;
    let status = body.trailers().unwrap_or(&head.headers).get(grpc::STATUS);
    match status.map_or(GrpcStatus::UNKNOWN, |status| GrpcStatus::parse(status.as_bytes())) {
        GrpcStatus::OK if check.path.as_str() == GRPC_HEALTH && body.to_bytes() != GRPC_SERVING => {
            Err(CheckFailure::NotServing)
        }
        // As for gRPC's own clients, a server that lacks the method is up.
        GrpcStatus::OK | GrpcStatus::UNIMPLEMENTED => Ok(()),
        status => Err(CheckFailure::GrpcRefused(status)),
    }
}

fn request(api: &Api, check: &HealthCheck, endpoint: &EndpointUrl) -> hyper::http::Result<Request<Body>> {
    let target = check.target(endpoint);
    let (mut request, body) = match api.protocol {
        Protocol::Http => (Request::get(target), &[][..]),
        Protocol::Grpc => (
            Request::post(target).header(CONTENT_TYPE, grpc::MEDIA_TYPE).header(TE, "trailers"),
            GRPC_EMPTY_MESSAGE,
        ),
    };
    if let Some(credential) = &api.upstream_credential {
        request = request.header(credential.header_name(), credential.header_value().as_bytes());
    }
    request
        .header(HOST, endpoint.parts().authority)
        .header(USER_AGENT, concat!("keyward-health-check/", env!("CARGO_PKG_VERSION")))
        .body(Full::new(Bytes::from_static(body)).map_err(Into::into).boxed_unsync())
}
