//! Sending one request and reading its whole response into memory.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::{Request, StatusCode};

use super::{Body, ConnectError, ConnectionRules, HttpClient, SendError};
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
    /// Redirects are returned to the caller, and not followed.
    pub async fn exchange(
        &self,
        origin: &str,
        destinations: &AllowedAddresses,
        request: Request<Body>,
        limits: AnswerLimits,
    ) -> Result<(StatusCode, Bytes), ExchangeError> {
        let exchange = async {
            let mut connection =
                self.connection(origin, &ConnectionRules { destinations, pinned: None }).await?;
            let answer = connection.send(request).await.map_err(|_: SendError| ExchangeError::Broken)?;
            let (head, body) = answer.into_parts();
            let body = Limited::new(body, limits.bytes).collect().await.map_err(|_| ExchangeError::Broken)?;
            Ok((head.status, body.to_bytes()))
        };
        tokio::time::timeout(limits.time, exchange).await.unwrap_or(Err(ExchangeError::TimedOut))
    }
}
