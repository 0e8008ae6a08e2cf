//! Carries the OpenTelemetry exporters' requests to a collector, over HTTP or gRPC.
//!
//! The exporters' own clients would not trust `ca_certs`, and would bring a second HTTP stack.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::{BufMut, Bytes, BytesMut};
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, HOST, HeaderValue, TE};
use hyper::{Request, Response, StatusCode};
use opentelemetry_http::HttpError;
use opentelemetry_otlp::{Protocol, RetryPolicy, WithExportConfig, WithHttpConfig};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use url::{Position, Url};

use super::{ConnectionRules, ExchangeError, HttpClient, HttpVersion};
use crate::domain::gateway::grpc::{self, GrpcStatus};
use crate::domain::values::{AllowedAddresses, choice_type};

const MAX_ANSWER_BYTES: usize = 64 << 10;

choice_type!(OtlpProtocol { Protobuf = "http/protobuf", Json = "http/json", Grpc = "grpc" });

/// Where one kind of signal goes.
#[derive(Clone)]
pub struct Collector(Arc<Shared>);

struct Shared {
    /// For gRPC, with the method as its path.
    url: Url,
    protocol: OtlpProtocol,
    timeout: Duration,
    client: HttpClient,
    /// The exporters call from threads of their own.
    runtime: Handle,
    /// Why the last export failed.
    failure: Mutex<Option<String>>,
}

impl fmt::Debug for Collector {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.origin())
    }
}

impl Collector {
    pub fn new(url: Url, protocol: OtlpProtocol, timeout: Duration, client: HttpClient) -> Self {
        Self(Arc::new(Shared {
            url,
            protocol,
            timeout,
            client,
            runtime: Handle::current(),
            failure: Mutex::default(),
        }))
    }

    /// Without the path, which may hold a secret.
    pub fn origin(&self) -> &str {
        &self.0.url[..Position::BeforePath]
    }

    pub fn last_failure(&self) -> Option<String> {
        self.0.failure.lock().clone()
    }

    /// The exporter reads the variables for headers and compression itself.
    pub fn configure<B: WithExportConfig + WithHttpConfig>(&self, exporter: B, retries: RetryPolicy) -> B {
        let encoding =
            if self.0.protocol == OtlpProtocol::Json { Protocol::HttpJson } else { Protocol::HttpBinary };
        let exporter =
            exporter.with_endpoint(self.0.url.as_str()).with_protocol(encoding).with_timeout(self.0.timeout);
        exporter.with_http_client(self.clone()).with_retry_policy(retries)
    }

    /// Also gives the cause, if the collector has refused the request.
    async fn exchange(
        &self,
        mut request: Request<Bytes>,
    ) -> Result<(Response<Bytes>, Option<String>), HttpError> {
        let Shared { url, protocol, client, .. } = &*self.0;
        let mut rules = ConnectionRules::plain(&AllowedAddresses::Anywhere);
        *request.uri_mut() = url[Position::BeforePath..Position::AfterQuery].parse()?;
        request.headers_mut().insert(HOST, url[Position::BeforeHost..Position::BeforePath].parse()?);
        if *protocol == OtlpProtocol::Grpc {
            rules.version = HttpVersion::Http2;
            frame_for_grpc(&mut request)?;
        }
        let request = request.map(|body| Full::new(body).map_err(Into::into).boxed_unsync());
        let (answer, _connection) = client.send(self.origin(), &rules, request).await?;
        let (mut head, body) = answer.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await?;
        let mut refusal = (!head.status.is_success()).then(|| format!("it answered {}", head.status));
        if *protocol == OtlpProtocol::Grpc && refusal.is_none() {
            let status = body.trailers().unwrap_or(&head.headers).get(grpc::STATUS);
            let status = status.map_or(GrpcStatus::UNKNOWN, |status| GrpcStatus::parse(status.as_bytes()));
            refusal =
                (status != GrpcStatus::OK).then(|| format!("it answered with the gRPC status {status}"));
            // The exporter decides by the HTTP status whether to try again.
            head.status = match status {
                GrpcStatus::OK => StatusCode::OK,
                GrpcStatus::UNAVAILABLE => StatusCode::SERVICE_UNAVAILABLE,
                _ => StatusCode::BAD_REQUEST,
            };
        }
        Ok((Response::from_parts(head, Bytes::new()), refusal))
    }

    async fn export(self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let sent = tokio::time::timeout(self.0.timeout, self.exchange(request)).await;
        let (answer, failure) = match sent.unwrap_or_else(|_| Err(ExchangeError::TimedOut.into())) {
            Ok((answer, refusal)) => (Ok(answer), refusal),
            Err(error) => {
                let cause = error.to_string();
                (Err(error), Some(cause))
            }
        };
        match (std::mem::replace(&mut *self.0.failure.lock(), failure.clone()), failure) {
            (None, Some(cause)) => tracing::warn!(collector = self.origin(), cause, "cannot export by OTLP"),
            (Some(_), None) => tracing::info!(collector = self.origin(), "exporting by OTLP again"),
            _ => {}
        }
        answer
    }
}

/// A unary call's body is one message, after a flag for compression and its length.
fn frame_for_grpc(request: &mut Request<Bytes>) -> Result<(), HttpError> {
    let headers = request.headers_mut();
    let encoding = headers.remove(CONTENT_ENCODING);
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(grpc::MEDIA_TYPE));
    headers.insert(TE, HeaderValue::from_static("trailers"));
    let mut framed = BytesMut::new();
    framed.put_u8(encoding.is_some().into());
    headers
        .extend(encoding.map(|encoding| (hyper::header::HeaderName::from_static("grpc-encoding"), encoding)));
    framed.put_u32(request.body().len().try_into()?);
    framed.put_slice(request.body());
    *request.body_mut() = framed.freeze();
    Ok(())
}

#[async_trait]
impl opentelemetry_http::HttpClient for Collector {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        self.0.runtime.spawn(self.clone().export(request)).await?
    }
}
