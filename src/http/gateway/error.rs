//! The gateway's refusals: WSO2's codes in the body, and RFC 6750's challenge in the header.

use std::fmt::Display;

use axum::http::header::{ALLOW, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::{IntoResponses, ToSchema};

use super::rate_limit::RateLimit;
use crate::crypto::public_key::ClientAlgorithm;
use crate::domain::gateway::Refusal;
use crate::domain::tokens::TokenType;
use crate::domain::usage::{Period, RemainingQuota};
use crate::domain::values::{Choice, Text, choice_type};
use crate::http::retry_after;
use crate::http::shared::{BodyError, HTTPS_REQUIRED, INTERNAL_ERROR, LogCause, LogRefusal, RouteError};
use crate::service::Unavailable;

choice_type!(Code {
    Unreachable = "101503",
    Timeout = "101504",
    Throttled = "900804",
    Unclassified = "900900",
    InvalidCredentials = "900901",
    MissingCredentials = "900902",
    NoResource = "900906",
    Blocked = "900907",
    Forbidden = "900908",
    MissingScope = "900910",
});

impl Code {
    fn message(self) -> &'static str {
        match self {
            Self::Unreachable | Self::Timeout => "Runtime Error",
            Self::Throttled => "Message throttled out",
            Self::Unclassified => "Unclassified Authentication Failure",
            Self::InvalidCredentials => "Invalid Credentials",
            Self::MissingCredentials => "Missing Credentials",
            Self::NoResource => "No matching resource found in the API for the given request",
            Self::Blocked => "The requested API is temporarily blocked",
            Self::Forbidden => "Resource forbidden",
            Self::MissingScope => "The access token does not allow you to access the requested resource",
        }
    }
}

#[derive(Debug, Serialize, ToSchema)]
pub struct GatewayError {
    #[schema(value_type = String, example = "900901")]
    code: Code,
    message: &'static str,
    /// The cause, for a person to read.
    description: String,
    #[serde(skip)]
    status: StatusCode,
    #[serde(skip)]
    header: Option<Box<(HeaderName, String)>>,
    #[serde(skip)]
    rate_limit: Option<Box<RateLimit>>,
    #[serde(skip)]
    cause: Option<Unavailable>,
}

/// The failures of every call to an API.
#[derive(IntoResponses)]
#[expect(dead_code, reason = "it only describes GatewayError to OpenAPI")]
pub enum Failures {
    /// The request is malformed.
    #[response(status = BAD_REQUEST)]
    BadRequest(GatewayError),
    /// The credential is missing, or not live.
    #[response(status = UNAUTHORIZED)]
    Unauthorized(GatewayError),
    /// The application has no active subscription, or the credential lacks the scope.
    #[response(status = FORBIDDEN)]
    Forbidden(GatewayError),
    /// The API is not published, or has no such resource.
    #[response(status = NOT_FOUND)]
    NotFound(GatewayError),
    /// The resource does not take the method.
    #[response(status = METHOD_NOT_ALLOWED)]
    WrongMethod(GatewayError),
    /// The quota is used up. See `Retry-After`.
    #[response(status = TOO_MANY_REQUESTS)]
    Throttled(GatewayError),
    /// The database is out of reach or overloaded.
    #[response(status = SERVICE_UNAVAILABLE)]
    Unavailable(GatewayError),
}

impl GatewayError {
    fn new(status: StatusCode, code: Code, description: impl Display) -> Self {
        Self {
            code,
            message: code.message(),
            description: description.to_string(),
            status,
            header: None,
            rate_limit: None,
            cause: None,
        }
    }

    fn with_header(self, name: HeaderName, value: String) -> Self {
        Self { header: Some(Box::new((name, value))), ..self }
    }

    fn with_challenge(self, scheme: TokenType, attributes: &str) -> Self {
        self.with_header(WWW_AUTHENTICATE, challenge(scheme, attributes))
    }

    /// Appends to the description.
    pub(super) fn adding(self, advice: &str) -> Self {
        Self { description: self.description + advice, ..self }
    }

    pub(super) fn unknown_transfer_coding() -> Self {
        let description =
            "the only Transfer-Encoding taken is chunked; use Content-Encoding for a compressed body";
        Self::new(StatusCode::NOT_IMPLEMENTED, Code::Unclassified, description)
    }

    /// For a request that hyper could not read.
    pub fn unreadable(status: StatusCode) -> Self {
        let description = match status {
            StatusCode::URI_TOO_LONG => "the URL is too long",
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => {
                "the request line and the headers are larger than 64 KiB, or have more lines than the server's --max-headers"
            }
            _ => {
                "the request is not valid HTTP/1.1; in a URL, percent-encode a double quote as %22, < as %3C, > as %3E, \
                 ` as %60, a space as %20, and any byte that is not UTF-8"
            }
        };
        Self::new(status, Code::Unclassified, description)
    }

    pub fn bad_request(description: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, Code::Unclassified, description)
            .with_challenge(TokenType::Bearer, ", error=\"invalid_request\"")
    }

    pub(super) fn foreign_origin() -> Self {
        Self::new(
            StatusCode::FORBIDDEN,
            Code::Forbidden,
            "the API does not list this origin in its cors_origins",
        )
    }

    pub(super) fn bad_gateway(description: &str) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, Code::Unreachable, description)
    }

    pub(super) fn gateway_timeout(description: impl Display) -> Self {
        Self::new(StatusCode::GATEWAY_TIMEOUT, Code::Timeout, description)
    }

    fn throttled(whose: &str, balance: RemainingQuota) -> Self {
        let span = match balance.period {
            Period::Second => "a second",
            Period::Minute => "60 seconds",
            Period::Hour => "an hour",
            Period::Day => "24 hours",
            Period::Month => "30 days",
            Period::CalendarMonth => "a calendar month",
        };
        let description = format!("{whose} limit of {} calls in {span} is reached", balance.limit);
        let (name, seconds) = retry_after(balance.reset);
        let error = Self::new(StatusCode::TOO_MANY_REQUESTS, Code::Throttled, description);
        Self { rate_limit: Some(RateLimit(balance).into()), ..error.with_header(name, seconds) }
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, Code::NoResource, "nothing is served at this path")
    }

    pub fn wrong_method() -> Self {
        Self::new(StatusCode::METHOD_NOT_ALLOWED, Code::NoResource, "this path does not take that method")
    }
}

fn challenge(scheme: TokenType, attributes: &str) -> String {
    match scheme {
        TokenType::Bearer => format!("Bearer realm=\"keyward\"{attributes}"),
        TokenType::Dpop => {
            format!("DPoP realm=\"keyward\"{attributes}, algs=\"{}\"", ClientAlgorithm::names().join(" "))
        }
    }
}

impl From<Refusal> for GatewayError {
    fn from(refusal: Refusal) -> Self {
        Self::refusal(refusal, TokenType::Bearer)
    }
}

impl GatewayError {
    /// `scheme` is the one that the caller used. The `WWW-Authenticate` challenge names the same scheme.
    pub(super) fn refusal(refusal: Refusal, scheme: TokenType) -> Self {
        const INVALID_TOKEN: &str = ", error=\"invalid_token\"";
        match refusal {
            // RFC 6750 §3.1: a request with no credential gets no error code.
            Refusal::MissingCredential => Self::new(
                StatusCode::UNAUTHORIZED,
                Code::MissingCredentials,
                "send an access token as Authorization: Bearer <token>",
            )
            .with_challenge(scheme, ""),
            Refusal::InvalidCredential => Self::new(
                StatusCode::UNAUTHORIZED,
                Code::InvalidCredentials,
                "the credential is unknown, expired or revoked, or not of a kind that calls APIs",
            )
            .with_challenge(scheme, INVALID_TOKEN),
            Refusal::WrongBinding(reason) => {
                let mut challenges = challenge(scheme, INVALID_TOKEN);
                if scheme == TokenType::Bearer {
                    challenges += &format!(", {}", challenge(TokenType::Dpop, ""));
                }
                Self::new(StatusCode::UNAUTHORIZED, Code::InvalidCredentials, reason)
                    .with_header(WWW_AUTHENTICATE, challenges)
            }
            Refusal::InvalidProof(reason) => Self::new(
                StatusCode::UNAUTHORIZED,
                Code::InvalidCredentials,
                format!("the DPoP proof {reason}"),
            )
            .with_challenge(scheme, ", error=\"invalid_dpop_proof\""),
            Refusal::OutdatedJwt => Self::new(
                StatusCode::UNAUTHORIZED,
                Code::InvalidCredentials,
                "the token names a scope that this API has defined since it was issued; get a new token",
            )
            .with_challenge(scheme, INVALID_TOKEN),
            Refusal::OtherTarget => Self::new(
                StatusCode::FORBIDDEN,
                Code::Forbidden,
                "the token was asked for other APIs, by resource or audience",
            ),
            Refusal::ApiUnavailable => {
                Self::new(StatusCode::NOT_FOUND, Code::NoResource, "the API is not published")
            }
            Refusal::NotSubscribed => Self::new(
                StatusCode::FORBIDDEN,
                Code::Forbidden,
                "the credential has no active subscription to this API behind it",
            ),
            Refusal::Blocked => Self::new(
                StatusCode::FORBIDDEN,
                Code::Blocked,
                "the application's subscription to this API is blocked",
            ),
            Refusal::NoSandbox => Self::new(
                StatusCode::FORBIDDEN,
                Code::Forbidden,
                "the API has no sandbox here; use a production key",
            ),
            Refusal::NoEndpoint => Self::new(
                StatusCode::NOT_FOUND,
                Code::NoResource,
                "the API has no endpoint here; call it at its public URL",
            ),
            Refusal::NoUser => Self::new(
                StatusCode::FORBIDDEN,
                Code::Forbidden,
                "the API takes only calls on behalf of a user; use a resource key",
            ),
            Refusal::OverrideNotAllowed(method) => Self::bad_request(format!(
                "a method override asks for {method:.40}, which this caller may not use at this path"
            )),
            Refusal::Throttled(balance) => Self::throttled("the subscription's", balance),
            Refusal::AddressThrottled(balance) => Self::throttled("this address's", balance),
            Refusal::UnknownResource => Self::not_found(),
            Refusal::MethodNotAllowed { allowed } => Self::wrong_method().with_header(
                ALLOW,
                allowed.iter().map(|method| method.as_str()).collect::<Vec<_>>().join(", "),
            ),
            Refusal::MissingScope { needed, nearest } => {
                let attributes = format!(", error=\"insufficient_scope\", scope=\"{}\"", nearest.join(" "));
                Self::new(
                    StatusCode::FORBIDDEN,
                    Code::MissingScope,
                    format!("this resource needs {}", needed.in_words()),
                )
                .with_challenge(scheme, &attributes)
            }
        }
    }
}

impl From<BodyError> for GatewayError {
    fn from(error: BodyError) -> Self {
        Self::new(error.status(), Code::Unclassified, error)
    }
}

impl From<Unavailable> for GatewayError {
    fn from(cause: Unavailable) -> Self {
        let error = Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            Code::Unclassified,
            "the service cannot answer right now; try again shortly",
        );
        Self { cause: Some(cause), ..error.with_header(RETRY_AFTER, "1".to_owned()) }
    }
}

impl From<RouteError> for GatewayError {
    fn from(error: RouteError) -> Self {
        match error {
            RouteError::NotFound => Self::not_found(),
            RouteError::WrongMethod => Self::wrong_method(),
            RouteError::HttpsRequired => Self::new(error.status(), Code::Forbidden, HTTPS_REQUIRED),
            RouteError::Panicked => Self::new(error.status(), Code::Unclassified, INTERNAL_ERROR),
        }
    }
}

impl IntoResponse for GatewayError {
    fn into_response(mut self) -> Response {
        let notes =
            (Extension(LogRefusal(self.code.as_str())), self.cause.take().map(LogCause).map(Extension));
        let headers = (
            AppendHeaders(self.header.take().map(|header| *header)),
            self.rate_limit.take().map(|limit| *limit),
        );
        (self.status, headers, notes, Json(&self)).into_response()
    }
}
