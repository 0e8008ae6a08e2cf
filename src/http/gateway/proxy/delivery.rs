//! Getting a call to one of its API's endpoints.

use std::fmt::Display;
use std::pin::pin;
use std::time::Instant;

use axum::http::header::HOST;
use axum::http::{HeaderValue, Method};
use hyper::body::Incoming;

use super::Failure;
use super::streams::Upload;
use crate::domain::apis::Endpoint;
use crate::domain::applications::KeyType;
use crate::domain::gateway::ApiCall;
use crate::domain::usage::Outcome;
use crate::http::App;
use crate::http::gateway::GatewayError;
use crate::outbound::{
    self, ConnectError, Connection, ConnectionRules, HttpVersion, PendingRequest, Retry, SendError,
};

pub struct Delivery<'a> {
    pub app: &'a App,
    pub call: &'a ApiCall<'a>,
    /// What to append to an endpoint's URL.
    pub target: &'a str,
    pub upload: &'a Upload,
    pub is_upgrade: bool,
}

pub struct Delivered<'a> {
    pub answer: hyper::Response<Incoming>,
    pub connection: Connection,
    pub endpoint: &'a Endpoint,
}

/// For a failure that a setting would mend. The caller learns no address.
fn advice_on(cause: &ConnectError) -> Option<&'static str> {
    match cause {
        ConnectError::Forbidden => {
            Some("the API's endpoint is at an address that the operator has not opened to it")
        }
        _ if cause.is_untrusted_certificate() => Some(
            "the endpoint's certificate is not trusted; see the API's pinned_certificate and the server's --ca-certs",
        ),
        _ => None,
    }
}

impl<'a> Delivery<'a> {
    /// Tries the endpoints in turn, for as long as none of them takes a connection.
    pub async fn send(
        &self,
        key_type: KeyType,
        mut pending: PendingRequest,
    ) -> Result<Delivered<'a>, Failure> {
        let Self { app, call, .. } = *self;
        let mut endpoints = app.services.gateway.endpoints(call.api, key_type);
        if endpoints.is_empty() {
            return Err(Failure::unreachable("every endpoint of the API fails its health check"));
        }
        endpoints.sort_by_cached_key(|endpoint| app.outbound.timed_out_recently(endpoint.url.parts().origin));

        if !call
            .method_overrides
            .iter()
            .all(|method| method.parse().is_ok_and(|it: Method| it.is_idempotent()))
        {
            pending.retry = Retry::Forbidden;
        }
        let began = Instant::now();
        let time_to_connect = self.upload.backend_timeout.max(app.options.timeouts.upstream);
        let mut description = "no endpoint of the API can be reached";
        for endpoint in endpoints.into_iter().take_while(|_| began.elapsed() < time_to_connect) {
            let destinations = app.services.addresses.destinations_of_endpoint(call.api, endpoint).await;
            let destinations = destinations.map_err(|cause| Failure(Outcome::Unreachable, cause.into()))?;
            let mut rules = ConnectionRules::for_endpoint_of(call.api, &destinations);
            if self.is_upgrade {
                rules.version = HttpVersion::Http1;
            }
            loop {
                self.address(&mut pending.request, endpoint)?;
                let connection =
                    app.outbound.connection(endpoint.url.parts().origin, &rules, pending.retry).await;
                let mut connection = match connection {
                    Ok(connection) => connection,
                    Err(cause) => {
                        self.warn(endpoint, &cause);
                        description = advice_on(&cause).unwrap_or(description);
                        break;
                    }
                };
                let sent = self.upload.unless_stalled(pin!(connection.send(pending))).await;
                match sent {
                    Some(Ok(answer)) => return Ok(Delivered { answer, connection, endpoint }),
                    Some(Err(SendError::Stale(again))) => pending = again,
                    Some(Err(SendError::NotSent(unsent))) => {
                        self.warn(endpoint, &"it closed a new connection at once");
                        description = "the backend closed the connection at once; check the API's protocol and upstream_http2";
                        pending = unsent;
                        break;
                    }
                    Some(Err(SendError::Failed(cause))) => {
                        return Err(self.broken(endpoint, &cause, rules.version));
                    }
                    None => return Err(self.timed_out(endpoint)),
                }
            }
        }
        Err(Failure::unreachable(description))
    }

    fn address(
        &self,
        request: &mut hyper::Request<outbound::Body>,
        endpoint: &Endpoint,
    ) -> Result<(), Failure> {
        let host = HeaderValue::from_str(endpoint.url.parts().authority);
        let (Ok(uri), Ok(host)) = (endpoint.url.target(self.target).try_into(), host) else {
            return Err(Failure(
                Outcome::ClientError,
                GatewayError::bad_request("the URL is too long to pass on"),
            ));
        };
        *request.uri_mut() = uri;
        request.headers_mut().insert(HOST, host);
        Ok(())
    }

    fn broken(&self, endpoint: &Endpoint, cause: &hyper::Error, version: HttpVersion) -> Failure {
        if let Some(error) = self.upload.failure() {
            return Failure(Outcome::Abandoned, error.into());
        }
        self.warn(endpoint, cause);
        Failure::unreachable(match version {
            _ if cause.is_parse_too_large() => {
                "the backend's headers are larger than 64 KiB, or have more lines than the server's --max-headers"
            }
            HttpVersion::Http1 => {
                "the backend broke off, or its answer is not HTTP/1.1; for HTTP/2, set upstream_http2"
            }
            HttpVersion::Http2 => "the backend broke off, or its answer is not HTTP/2",
        })
    }

    fn timed_out(&self, endpoint: &Endpoint) -> Failure {
        self.warn(endpoint, &"it did not answer in time");
        let seconds = self.upload.backend_timeout.as_secs();
        let description =
            format!("the backend did not answer within {seconds} s, which is the upstream_timeout");
        Failure(Outcome::Timeout, GatewayError::gateway_timeout(description))
    }

    fn warn(&self, endpoint: &Endpoint, cause: &dyn Display) {
        tracing::warn!(api = %self.call.api.slug, endpoint = endpoint.url.parts().origin, %cause, "a backend failed");
    }
}
