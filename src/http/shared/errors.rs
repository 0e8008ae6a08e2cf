//! Errors: always an array of `{message, type, code, key}`.

use std::fmt::Display;
use std::time::Duration;

use axum::http::StatusCode;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{AppendHeaders, IntoResponse, IntoResponseParts, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::{BodyError, HTTPS_REQUIRED, INTERNAL_ERROR, LogCause, LogRefusal, RouteError};
use crate::domain::values::Choice;
use crate::http::retry_after;
use crate::service::Unavailable;
use crate::service::shared::{Error, ErrorKind, FieldError};

/// The most errors in one response. It is enough for any form, and bounds the response to a very bad body.
const MAX_LISTED: usize = 200;

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ErrorEntry {
    /// For a person to read. It may change.
    message: String,
    #[serde(rename = "type")]
    #[schema(example = "Validation")]
    kind: &'static str,
    /// For a program to match on. It never changes.
    #[schema(example = "required")]
    code: &'static str,
    /// The field at fault, such as `scopes[1].name`.
    #[schema(required)]
    key: Option<String>,
}

#[derive(Debug)]
pub struct ErrorList {
    status: StatusCode,
    entries: Vec<ErrorEntry>,
    wait: Option<Duration>,
    cause: Option<Unavailable>,
}

impl ErrorList {
    fn one(status: StatusCode, kind: &'static str, code: &'static str, message: impl Display) -> Self {
        Self {
            status,
            entries: vec![ErrorEntry { message: message.to_string(), kind, code, key: None }],
            wait: None,
            cause: None,
        }
    }

    pub fn malformed(message: impl Display) -> Self {
        Self::one(StatusCode::BAD_REQUEST, "Format", "malformed", message)
    }

    /// An error with the exact message that another system's API would give.
    pub fn worded(status: StatusCode, message: &str) -> Self {
        Self::one(status, "", "refused", message)
    }

    /// All of the messages joined, for an error format that has only one message.
    pub fn sentence(&self) -> String {
        self.entries.iter().map(|entry| entry.message.as_str()).collect::<Vec<_>>().join("; ")
    }

    /// Renames the field that each message starts with. Each pair is Keyward's name and its replacement.
    pub fn with_field_names(mut self, names: &[(&str, &str)]) -> Self {
        for entry in self.entries.iter_mut().filter(|entry| entry.key.is_some()) {
            let renamed = names
                .iter()
                .find_map(|(own, other)| Some(format!("{other}{}", entry.message.strip_prefix(own)?)));
            entry.message = renamed.unwrap_or_else(|| std::mem::take(&mut entry.message));
        }
        self
    }

    pub fn respond_with<T: Serialize>(
        self,
        challenge: &str,
        body: impl FnOnce(Vec<ErrorEntry>) -> T,
    ) -> Response {
        let challenge =
            (self.status == StatusCode::UNAUTHORIZED).then(|| (WWW_AUTHENTICATE, challenge.to_owned()));
        (self.status, AppendHeaders(challenge), self.notes(), Json(body(self.entries))).into_response()
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Any `Retry-After` header, and the error's details for the access log.
    pub fn notes(&self) -> impl IntoResponseParts + use<> {
        (
            AppendHeaders(self.wait.map(retry_after)),
            self.entries.first().map(|first| Extension(LogRefusal(first.code))),
            self.cause.clone().map(LogCause).map(Extension),
        )
    }
}

fn describe(kind: ErrorKind) -> (StatusCode, &'static str) {
    match kind {
        ErrorKind::Authentication => (StatusCode::UNAUTHORIZED, "Authentication"),
        ErrorKind::NotFound => (StatusCode::NOT_FOUND, "NotFound"),
        ErrorKind::Authorization => (StatusCode::FORBIDDEN, "Authorization"),
        ErrorKind::Validation => (StatusCode::BAD_REQUEST, "Validation"),
        ErrorKind::Conflict => (StatusCode::CONFLICT, "Conflict"),
    }
}

impl From<Error> for ErrorList {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(mut field_errors) => {
                field_errors.sort_by_key(|field_error| field_error.code.kind());
                let status = field_errors
                    .first()
                    .map_or(StatusCode::BAD_REQUEST, |first| describe(first.code.kind()).0);
                let entry = |FieldError { code, key, message }| {
                    let message =
                        key.as_ref().map_or_else(|| message.clone(), |key| format!("{key} {message}"));
                    ErrorEntry { message, kind: describe(code.kind()).1, code: code.as_str(), key }
                };
                Self {
                    status,
                    entries: field_errors.into_iter().take(MAX_LISTED).map(entry).collect(),
                    wait: None,
                    cause: None,
                }
            }
            Error::Throttled(wait) => {
                let message = "there have been too many attempts; try again later";
                Self {
                    wait: Some(wait),
                    ..Self::one(StatusCode::TOO_MANY_REQUESTS, "Limit", "throttled", message)
                }
            }
            Error::Unavailable(cause) => {
                let message = "the service cannot answer right now; try again shortly";
                let error = Self::one(StatusCode::SERVICE_UNAVAILABLE, "Unavailable", "unavailable", message);
                Self { wait: Some(Duration::from_secs(1)), cause: Some(cause), ..error }
            }
        }
    }
}

impl From<BodyError> for ErrorList {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge { .. } => Self::one(error.status(), "Limit", "too_large", error),
            BodyError::TooSlow(_) | BodyError::Stalled(_) => {
                Self::one(error.status(), "Limit", "too_slow", error)
            }
            BodyError::Broken | BodyError::Withdrawn => Self::malformed(error),
        }
    }
}

impl From<RouteError> for ErrorList {
    fn from(error: RouteError) -> Self {
        let (kind, code, message) = match error {
            RouteError::NotFound => {
                ("NotFound", "no_such_route", "there is no such route; /openapi.json lists them")
            }
            RouteError::WrongMethod => (
                "Format",
                "wrong_method",
                "this route does not take that method; the Allow header says which it does",
            ),
            RouteError::HttpsRequired => ("Authorization", "https_required", HTTPS_REQUIRED),
            RouteError::Panicked => ("Internal", "internal_error", INTERNAL_ERROR),
        };
        Self::one(error.status(), kind, code, message)
    }
}

impl IntoResponse for ErrorList {
    fn into_response(self) -> Response {
        self.respond_with("Bearer realm=\"keyward\"", |entries| entries)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::service::shared::Code;

    #[test]
    fn the_manual_lists_every_code_with_its_status_and_type() {
        let mut all: Vec<ErrorList> = Code::ALL.iter().map(|code| Error::new(*code, "").into()).collect();
        all.extend([
            ErrorList::malformed(""),
            RouteError::NotFound.into(),
            RouteError::WrongMethod.into(),
            RouteError::HttpsRequired.into(),
            RouteError::Panicked.into(),
        ]);
        all.extend(
            [Error::Throttled(Duration::ZERO), Error::Unavailable(Unavailable::Busy)].map(ErrorList::from),
        );
        all.extend(
            [BodyError::TooLarge { bytes: 0, setting: None }, BodyError::TooSlow(Duration::ZERO)]
                .map(ErrorList::from),
        );
        for ErrorList { status, entries, .. } in all {
            let row = format!("| `{}` | {} | {} |", entries[0].code, status.as_u16(), entries[0].kind);
            assert!(include_str!("../../../docs/management.md").contains(&row), "{row}");
        }
    }
}
