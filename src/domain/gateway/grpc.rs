//! gRPC's statuses and deadlines, as its protocol over HTTP/2 writes them.

use std::fmt;
use std::time::Duration;

use crate::domain::usage::Outcome;

pub const MEDIA_TYPE: &str = "application/grpc";
pub const STATUS: &str = "grpc-status";
pub const MESSAGE: &str = "grpc-message";
pub const TIMEOUT: &str = "grpc-timeout";

/// gRPC-Web has another media type, and is plain HTTP to a proxy.
pub fn is_media_type(content_type: &[u8]) -> bool {
    matches!(content_type.strip_prefix(MEDIA_TYPE.as_bytes()), Some([] | [b'+' | b';', ..]))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GrpcStatus(u8);

impl GrpcStatus {
    pub const OK: Self = Self(0);
    pub const CANCELLED: Self = Self(1);
    pub const UNKNOWN: Self = Self(2);
    pub const INVALID_ARGUMENT: Self = Self(3);
    pub const DEADLINE_EXCEEDED: Self = Self(4);
    pub const PERMISSION_DENIED: Self = Self(7);
    pub const RESOURCE_EXHAUSTED: Self = Self(8);
    pub const UNIMPLEMENTED: Self = Self(12);
    pub const INTERNAL: Self = Self(13);
    pub const UNAVAILABLE: Self = Self(14);
    pub const UNAUTHENTICATED: Self = Self(16);

    pub fn parse(value: &[u8]) -> Self {
        str::from_utf8(value).ok().and_then(|number| number.parse().ok()).map_or(Self::UNKNOWN, Self)
    }

    /// For one of the gateway's own refusals.
    pub fn of_refusal(http_status: u16) -> Self {
        match http_status {
            400 => Self::INVALID_ARGUMENT,
            401 => Self::UNAUTHENTICATED,
            403 => Self::PERMISSION_DENIED,
            404 | 405 | 501 => Self::UNIMPLEMENTED,
            408 | 504 => Self::DEADLINE_EXCEEDED,
            429 => Self::RESOURCE_EXHAUSTED,
            502 | 503 => Self::UNAVAILABLE,
            _ => Self::INTERNAL,
        }
    }

    /// A status is a client's error if `google.rpc.Code` maps it to 4xx.
    pub fn outcome(self) -> Outcome {
        match self {
            Self::OK => Outcome::Ok,
            Self::CANCELLED => Outcome::Abandoned,
            Self::DEADLINE_EXCEEDED => Outcome::Timeout,
            Self(3 | 5..=11 | 16) => Outcome::ClientError,
            _ => Outcome::ServerError,
        }
    }

    pub fn code(self) -> u16 {
        self.0.into()
    }
}

impl fmt::Display for GrpcStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Reads `grpc-timeout`: up to eight digits and a unit.
pub fn parse_timeout(value: &[u8]) -> Option<Duration> {
    let (unit, digits) = value.split_last().filter(|(_, digits)| digits.len() <= 8)?;
    let unit = match unit {
        b'H' => Duration::from_hours(1),
        b'M' => Duration::from_mins(1),
        b'S' => Duration::from_secs(1),
        b'm' => Duration::from_millis(1),
        b'u' => Duration::from_micros(1),
        b'n' => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(str::from_utf8(digits).ok()?.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_has_digits_and_a_unit() {
        for (text, millis) in
            [("1H", 3_600_000), ("2M", 120_000), ("3S", 3000), ("40m", 40), ("99999999u", 99_999)]
        {
            assert_eq!(parse_timeout(text.as_bytes()).map(|timeout| timeout.as_millis()), Some(millis));
        }
        for text in ["", "S", "1", "1s", "-1S", "123456789S"] {
            assert_eq!(parse_timeout(text.as_bytes()), None, "{text}");
        }
    }
}
