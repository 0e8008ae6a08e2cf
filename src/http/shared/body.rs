//! Reading a request's body, within limits.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use bytes::Bytes;
use http_body_util::{BodyExt, LengthLimitError, Limited};

#[derive(Clone, Copy)]
pub struct BodyLimits {
    pub bytes: usize,
    /// The flag that sets `bytes`, if one does.
    pub setting: Option<&'static str>,
    pub time: Duration,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than {bytes} bytes{}", setting.map(|flag| format!(", the server's {flag}")).unwrap_or_default())]
    TooLarge { bytes: usize, setting: Option<&'static str> },
    #[error("the body did not arrive within {} s", .0.as_secs())]
    TooSlow(Duration),
    #[error("no more of the body came for {} s", .0.as_secs())]
    Stalled(Duration),
    #[error("the body is cut short or badly framed")]
    Broken,
    #[error("the call lost its right to the API while its body was on the way")]
    Withdrawn,
}

impl BodyError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooSlow(_) | Self::Stalled(_) => StatusCode::REQUEST_TIMEOUT,
            Self::Broken => StatusCode::BAD_REQUEST,
            Self::Withdrawn => StatusCode::FORBIDDEN,
        }
    }
}

pub async fn read(body: Body, limits: BodyLimits) -> Result<Bytes, BodyError> {
    let too_large = BodyError::TooLarge { bytes: limits.bytes, setting: limits.setting };
    if body.size_hint().lower() > limits.bytes as u64 {
        return Err(too_large);
    }
    match tokio::time::timeout(limits.time, Limited::new(body, limits.bytes).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large),
        Ok(Err(_)) => Err(BodyError::Broken),
        Err(_) => Err(BodyError::TooSlow(limits.time)),
    }
}
