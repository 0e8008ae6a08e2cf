//! The error format of RFC 6749 §5.2.

use std::fmt::Display;
use std::time::Duration;

use axum::http::StatusCode;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::{IntoResponses, ToSchema};

use super::NO_STORE;
use crate::domain::tokens::Target;
use crate::domain::values::{Choice, choice_type};
use crate::http::retry_after;
use crate::http::shared::{BodyError, HTTPS_REQUIRED, INTERNAL_ERROR, LogCause, LogRefusal, RouteError};
use crate::service::Unavailable;
use crate::service::tokens::clients::AuthError;
use crate::service::tokens::issuing::IssueError;

choice_type!(Code {
    InvalidRequest = "invalid_request",
    InvalidClient = "invalid_client",
    InvalidScope = "invalid_scope",
    InvalidTarget = "invalid_target",
    InvalidDpopProof = "invalid_dpop_proof",
    UnauthorizedClient = "unauthorized_client",
    UnsupportedGrantType = "unsupported_grant_type",
    UnsupportedResponseType = "unsupported_response_type",
    /// From RFC 8628, since RFC 6749 has no code for a rate limit.
    SlowDown = "slow_down",
    ServerError = "server_error",
    TemporarilyUnavailable = "temporarily_unavailable",
});

#[derive(Debug, Serialize, ToSchema)]
pub struct OAuthError {
    #[schema(value_type = String, example = "invalid_request")]
    error: Code,
    /// The cause, for a person to read.
    error_description: String,
    #[serde(skip)]
    status: StatusCode,
    #[serde(skip)]
    retry_after: Option<Duration>,
    #[serde(skip)]
    cause: Option<Unavailable>,
}

/// The failures of every endpoint that takes a key pair.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "it only describes OAuthError to OpenAPI")]
pub enum Failures {
    /// The request is malformed, or cannot be granted.
    #[response(status = BAD_REQUEST)]
    BadRequest(OAuthError),
    /// The key pair or the assertion is missing or wrong.
    #[response(status = UNAUTHORIZED)]
    Unauthorized(OAuthError),
    /// The body came too slowly.
    #[response(status = REQUEST_TIMEOUT)]
    TooSlow(OAuthError),
    /// The body is too large.
    #[response(status = PAYLOAD_TOO_LARGE)]
    TooLarge(OAuthError),
    /// Too many wrong secrets from this address, or too many live tokens. See `Retry-After`.
    #[response(status = TOO_MANY_REQUESTS)]
    TooMany(OAuthError),
    /// The database is out of reach or overloaded. See `Retry-After`.
    #[response(status = SERVICE_UNAVAILABLE)]
    Unavailable(OAuthError),
}

impl OAuthError {
    pub fn new(error: Code, description: impl Display) -> Self {
        let status = match error {
            Code::InvalidClient => StatusCode::UNAUTHORIZED,
            Code::SlowDown => StatusCode::TOO_MANY_REQUESTS,
            Code::TemporarilyUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::BAD_REQUEST,
        };
        Self { error, error_description: description.to_string(), status, retry_after: None, cause: None }
    }

    pub fn invalid_request(description: impl Display) -> Self {
        Self::new(Code::InvalidRequest, description)
    }

    pub fn foreign_origin() -> Self {
        let error = Self::invalid_request("this origin is not among the server's --token-cors-origins");
        Self { status: StatusCode::FORBIDDEN, ..error }
    }

    pub fn missing(parameter: &str) -> Self {
        Self::invalid_request(format!("the parameter {parameter} is missing"))
    }

    fn retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }
}

impl From<RouteError> for OAuthError {
    fn from(error: RouteError) -> Self {
        let described = match error {
            RouteError::NotFound => Self::invalid_request(
                "there is no such endpoint; /.well-known/oauth-authorization-server lists them",
            ),
            RouteError::WrongMethod => Self::invalid_request(
                "this endpoint does not take that method; the Allow header says which it does",
            ),
            RouteError::HttpsRequired => Self::invalid_request(HTTPS_REQUIRED),
            RouteError::Panicked => Self::new(Code::ServerError, INTERNAL_ERROR),
        };
        Self { status: error.status(), ..described }
    }
}

impl IntoResponse for OAuthError {
    fn into_response(mut self) -> Response {
        let challenge = (self.error == Code::InvalidClient)
            .then_some((WWW_AUTHENTICATE, "Basic realm=\"keyward\", charset=\"UTF-8\""));
        let retry_after = self.retry_after.map(retry_after);
        let notes =
            (Extension(LogRefusal(self.error.as_str())), self.cause.take().map(LogCause).map(Extension));
        (self.status, NO_STORE, AppendHeaders(challenge), AppendHeaders(retry_after), notes, Json(&self))
            .into_response()
    }
}

impl From<Unavailable> for OAuthError {
    fn from(cause: Unavailable) -> Self {
        let error =
            Self::new(Code::TemporarilyUnavailable, "the service cannot answer right now; try again shortly");
        Self { cause: Some(cause), ..error.retry_after(Duration::from_secs(1)) }
    }
}

impl From<BodyError> for OAuthError {
    fn from(error: BodyError) -> Self {
        Self { status: error.status(), ..Self::invalid_request(error) }
    }
}

impl From<AuthError> for OAuthError {
    fn from(error: AuthError) -> Self {
        match error {
            AuthError::Rejected => Self::new(Code::InvalidClient, "the consumer key or secret is wrong"),
            AuthError::BadAssertion(reason) => {
                Self::new(Code::InvalidClient, format!("the client_assertion {reason}"))
            }
            AuthError::Throttled(wait) => {
                Self::new(Code::SlowDown, "too many wrong secrets have come from this address")
                    .retry_after(wait)
            }
            AuthError::Unavailable(cause) => cause.into(),
        }
    }
}

impl From<IssueError> for OAuthError {
    fn from(error: IssueError) -> Self {
        match error {
            IssueError::ScopeRefused(name) => Self::new(
                Code::InvalidScope,
                format!("the scope {name} cannot be granted to this application"),
            ),
            IssueError::UnknownTarget(target) => {
                let what = match target {
                    Target::Resource(url) => {
                        format!("the resource {url} is not the confirmed public URL of one API")
                    }
                    Target::Audience(id) => format!("the audience {id} is not the id of an API"),
                };
                Self::new(
                    Code::InvalidTarget,
                    format!("{what} to which this application has an active subscription"),
                )
            }
            IssueError::ProofRequired => Self::new(
                Code::InvalidDpopProof,
                "this application requires DPoP; send a proof in the DPoP header",
            ),
            IssueError::TooManyTokens => {
                let description =
                    "this key pair has too many live tokens; reuse or revoke some, or let them expire";
                Self::new(Code::SlowDown, description).retry_after(Duration::from_mins(1))
            }
            IssueError::Unavailable(cause) => cause.into(),
        }
    }
}
