//! `{detail}`, with DJAM's messages to the letter.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::CONVENTIONS;
use crate::http::shared::ErrorList;
use crate::service::shared::{Code, Error, FieldError};

pub const NO_CREDENTIALS: &str = "Invalid token header. No credentials provided.";
pub const INVALID_TOKEN: &str = "Invalid token.";
pub const EXPIRED_TOKEN: &str = "Permissions error: Your token as been expired. Please renew it !";
pub const NO_REVOKED_VALUE: &str = "Please set a revoked value";
const NO_ACCESS: &str = "No access permissions or invalid resource key";
const BAD_EXPIRY: &str = "Invalid format or expiration date.";

pub struct Detail(pub ErrorList);

impl Detail {
    pub fn new(status: StatusCode, message: &str) -> Self {
        Self(ErrorList::worded(status, message))
    }
}

impl From<ErrorList> for Detail {
    fn from(errors: ErrorList) -> Self {
        Self(errors)
    }
}

impl From<Error> for Detail {
    fn from(error: Error) -> Self {
        let in_djams_words = |FieldError { code, key, .. }: &FieldError| match (code, key.as_deref()) {
            (Code::Unauthenticated, _) => Some((StatusCode::UNAUTHORIZED, INVALID_TOKEN)),
            (Code::Forbidden | Code::NotFound | Code::Outranked, _) | (_, Some("resource_key")) => {
                Some((StatusCode::FORBIDDEN, NO_ACCESS))
            }
            (_, Some("expiry" | "expires_at")) => Some((StatusCode::FORBIDDEN, BAD_EXPIRY)),
            (Code::Required, Some("revoked")) => Some((StatusCode::BAD_REQUEST, NO_REVOKED_VALUE)),
            _ => None,
        };
        let worded = match &error {
            Error::Refused(field_errors) => field_errors.iter().find_map(in_djams_words),
            _ => None,
        };
        worded.map_or_else(|| Self(error.into()), |(status, message)| Self::new(status, message))
    }
}

impl IntoResponse for Detail {
    fn into_response(self) -> Response {
        CONVENTIONS.refuse(self.0, "Token")
    }
}
