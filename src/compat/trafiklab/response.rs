//! The wrapper around every answer, and the specification's errors.

use std::fmt::Display;
use std::time::{Duration, Instant};

use axum::Extension;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::values::Choice;
use crate::formats::key_api::{Malformed, Wrapper};
use crate::http::retry_after;
use crate::http::shared::{BodyError, HTTPS_REQUIRED, INTERNAL_ERROR, LogCause, LogRefusal, RouteError};
use crate::service::Unavailable;
use crate::service::shared::{Code, Error, ErrorKind, FieldError};

/// A row of the specification's error tables.
#[derive(Clone, Copy)]
pub struct SpecError(StatusCode, &'static str);

const UNAUTHORIZED: SpecError = SpecError(StatusCode::UNAUTHORIZED, "Valid authorization header required");
const MALFORMED: SpecError = SpecError(StatusCode::BAD_REQUEST, "Incorrectly formatted body");
const FOREIGN_API: SpecError = SpecError(StatusCode::FORBIDDEN, "Access not allowed to the provided API");
pub const FOREIGN_USER: SpecError =
    SpecError(StatusCode::FORBIDDEN, "Access not allowed to the provided user");
pub const NOT_JSON: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "Content-type header not set to application/json");
pub const NO_DEFAULT_PROFILE: SpecError = SpecError(
    StatusCode::INTERNAL_SERVER_ERROR,
    "Unable to create a key since no default profile is set for the API",
);
pub const PROFILE_EXISTS: SpecError =
    SpecError(StatusCode::CONFLICT, "A profile with the specified Name already exists for the API");
pub const PROFILE_WITHOUT_API: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "A profile needs to be connected to a valid API");
pub const KEY_WITHOUT_API: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "A key needs to be connected to a valid API");
pub const DEFAULT_PROFILE_STAYS: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "Can not delete the default profile");
pub const PROFILE_IN_USE: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "Can not delete a profile with attached API keys");
pub const UNKNOWN_API: SpecError = SpecError(StatusCode::BAD_REQUEST, "The API does not exist");
pub const UNKNOWN_KEY: SpecError = SpecError(StatusCode::BAD_REQUEST, "The key does not exist");
pub const KEY_OF_ANOTHER_API: SpecError =
    SpecError(StatusCode::BAD_REQUEST, "The key is not connected to the specified API");
pub const REFRESH_FAILED: SpecError = SpecError(StatusCode::INTERNAL_SERVER_ERROR, "Refresh failed");

tokio::task_local!(static STARTED: Instant);

pub async fn timed(request: Request, next: Next) -> Response {
    STARTED.scope(Instant::now(), next.run(request)).await
}

fn wrap<T>(status: StatusCode, message: String, response_data: T) -> Wrapper<T> {
    let millis = STARTED.try_with(|started| started.elapsed().as_millis()).unwrap_or(0);
    Wrapper {
        status_code: status.as_u16(),
        message,
        execution_time: millis.try_into().unwrap_or(u64::MAX),
        response_data,
    }
}

fn to_response(status: StatusCode, wrapper: &impl Serialize) -> Response {
    let headers = [(CONTENT_TYPE, "application/json; charset=utf-8"), (CACHE_CONTROL, "no-store")];
    (status, headers, serde_json::to_vec(wrapper).unwrap_or_default()).into_response()
}

pub type Reply = Result<Response, Failure>;

pub fn ok(data: impl Serialize) -> Reply {
    Ok(to_response(StatusCode::OK, &wrap(StatusCode::OK, String::new(), data)))
}

/// The format has no pages, so a list can be long enough to hold up the calls that share this thread.
pub async fn ok_off_thread<T: Serialize>(data: impl FnOnce() -> T + Send + 'static) -> Reply {
    let started = STARTED.try_with(|started| *started).unwrap_or_else(|_| Instant::now());
    let written = tokio::task::spawn_blocking(move || STARTED.sync_scope(started, || ok(data()))).await;
    written.unwrap_or_else(|_| Err(Error::Unavailable(Unavailable::Busy).into()))
}

#[derive(Serialize, ToSchema)]
#[schema(as = TrafiklabNothing)]
pub struct Nothing {}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "PascalCase")]
#[schema(as = TrafiklabRefusal)]
pub struct Refusal {
    /// What is wrong with a body, which the fixed message cannot say.
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
}

pub struct Failure {
    status: StatusCode,
    message: String,
    cause: Option<String>,
    code: Option<Code>,
    wait: Option<Duration>,
    private_cause: Option<Unavailable>,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self {
            status,
            message: message.to_string(),
            cause: None,
            code: None,
            wait: None,
            private_cause: None,
        }
    }

    pub fn unauthorized() -> Self {
        UNAUTHORIZED.into()
    }
}

pub trait OrSpecError<T> {
    /// Gives a row of the specification in place of the service's own words for `code`.
    fn or_spec_error(self, code: Code, row: SpecError) -> Result<T, Failure>;
}

impl<T, E: Into<Failure>> OrSpecError<T> for Result<T, E> {
    fn or_spec_error(self, code: Code, row: SpecError) -> Result<T, Failure> {
        self.map_err(Into::into).map_err(|failure| {
            if failure.code == Some(code) { Failure { code: failure.code, ..row.into() } } else { failure }
        })
    }
}

impl From<SpecError> for Failure {
    fn from(SpecError(status, message): SpecError) -> Self {
        Self::new(status, message)
    }
}

impl From<Malformed> for Failure {
    fn from(Malformed(cause): Malformed) -> Self {
        Self { cause: Some(cause), ..MALFORMED.into() }
    }
}

impl From<BodyError> for Failure {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::Broken => Malformed(error.to_string()).into(),
            _ => Self::new(error.status(), sentence(&error.to_string())),
        }
    }
}

impl From<FieldError> for Failure {
    fn from(FieldError { code, key, message }: FieldError) -> Self {
        let message = key.map_or_else(|| message.clone(), |key| format!("{key} {message}"));
        let failure = match (code.kind(), code) {
            (ErrorKind::Authentication, _) => UNAUTHORIZED.into(),
            (ErrorKind::Validation, _) => Malformed(message).into(),
            (ErrorKind::NotFound, _) => Self::new(StatusCode::NOT_FOUND, sentence(&message)),
            (_, Code::Forbidden) => FOREIGN_API.into(),
            (ErrorKind::Authorization, _) => Self::new(StatusCode::FORBIDDEN, sentence(&message)),
            (_, Code::Mirrored) => Self::new(StatusCode::CONFLICT, sentence(&message)),
            (ErrorKind::Conflict, _) => Self::new(StatusCode::BAD_REQUEST, sentence(&message)),
        };
        Self { code: Some(code), ..failure }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(field_errors) => {
                field_errors.into_iter().next().map_or(MALFORMED.into(), Into::into)
            }
            Error::Throttled(wait) => Self {
                wait: Some(wait),
                ..Self::new(
                    StatusCode::TOO_MANY_REQUESTS,
                    "There have been too many wrong passwords; try again later",
                )
            },
            Error::Unavailable(cause) => Self {
                wait: Some(Duration::from_secs(1)),
                private_cause: Some(cause),
                ..Self::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "The service cannot answer right now; try again shortly",
                )
            },
        }
    }
}

fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

impl From<RouteError> for Failure {
    fn from(error: RouteError) -> Self {
        let message = match error {
            RouteError::NotFound => "There is no such method; /openapi.json lists them",
            RouteError::WrongMethod => {
                "This path does not take that HTTP method; the Allow header says which it does"
            }
            RouteError::HttpsRequired => HTTPS_REQUIRED,
            RouteError::Panicked => INTERNAL_ERROR,
        };
        Self::new(error.status(), message)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let challenge = (self.status == StatusCode::UNAUTHORIZED)
            .then(|| (WWW_AUTHENTICATE, "Basic realm=\"keyward\", charset=\"UTF-8\"".to_owned()));
        let headers = AppendHeaders(challenge.into_iter().chain(self.wait.map(retry_after)));
        let notes = (
            self.code.map(|code| Extension(LogRefusal(code.as_str()))),
            self.private_cause.map(LogCause).map(Extension),
        );
        let wrapper = wrap(self.status, self.message, Refusal { cause: self.cause });
        (headers, notes, to_response(self.status, &wrapper)).into_response()
    }
}
