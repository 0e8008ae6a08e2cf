//! Sending one request to one server.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::{Request, Response, StatusCode};

use super::{Body, ConnectError, Connection, ConnectionRules, HttpClient, PendingRequest, SendError};
use crate::domain::values::AllowedAddresses;

#[derive(Debug, thiserror::Error)]
pub enum ExchangeError {
    #[error("cannot connect: {0}")]
    Connect(#[from] ConnectError),
    #[error("it did not answer in time")]
    TimedOut,
    #[error("its answer broke off, or is too large")]
    Broken,
}

pub struct AnswerLimits {
    pub bytes: usize,
    pub time: Duration,
}

impl HttpClient {
    /// Reads the whole response into memory. Redirects are returned to the caller, and not followed.
    pub async fn exchange(
        &self,
        origin: &str,
        destinations: &AllowedAddresses,
        request: Request<Body>,
        limits: AnswerLimits,
    ) -> Result<(StatusCode, Bytes), ExchangeError> {
        let exchange = async {
            let (answer, _connection) =
                self.send(origin, &ConnectionRules::plain(destinations), request).await?;
            let (head, body) = answer.into_parts();
            let body = Limited::new(body, limits.bytes).collect().await.map_err(|_| ExchangeError::Broken)?;
            Ok((head.status, body.to_bytes()))
        };
        tokio::time::timeout(limits.time, exchange).await.unwrap_or(Err(ExchangeError::TimedOut))
    }

    pub(super) async fn send(
        &self,
        origin: &str,
        rules: &ConnectionRules<'_>,
        request: Request<Body>,
    ) -> Result<(Response<Incoming>, Connection), ExchangeError> {
        let mut pending = PendingRequest::new(request);
        loop {
            let mut connection = self.connection(origin, rules, pending.retry).await?;
            match connection.send(pending).await {
                Ok(answer) => return Ok((answer, connection)),
                Err(SendError::Stale(again)) => pending = again,
                Err(SendError::NotSent(_) | SendError::Failed(_)) => return Err(ExchangeError::Broken),
            }
        }
    }
}
