//! Why a request is refused. Each interface renders these errors in its own format.

use std::fmt::Display;
use std::time::Duration;

use crate::crypto::CryptoError;
use crate::domain::values::choice_type;
use crate::service::Unavailable;

choice_type!(
    /// The error codes are public API: programs match on them.
    Code {
        Required = "required",
        Invalid = "invalid",
        UnknownField = "unknown_field",
        UnknownReference = "unknown_reference",
        Unauthenticated = "unauthenticated",
        WrongCredentials = "wrong_credentials",
        Forbidden = "forbidden",
        PasswordNeeded = "password_needed",
        Outranked = "outranked",
        NotFound = "not_found",
        Taken = "taken",
        InUse = "in_use",
        WrongState = "wrong_state",
        LastAdministrator = "last_administrator",
        LimitReached = "limit_reached",
        Mirrored = "mirrored",
    }
);

/// In order of priority: when a refusal has errors of several kinds, the first kind sets its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorKind {
    Authentication,
    NotFound,
    Authorization,
    Validation,
    Conflict,
}

impl Code {
    pub fn kind(self) -> ErrorKind {
        match self {
            Self::Required | Self::Invalid | Self::UnknownField | Self::UnknownReference => {
                ErrorKind::Validation
            }
            Self::Unauthenticated | Self::WrongCredentials => ErrorKind::Authentication,
            Self::Forbidden | Self::PasswordNeeded | Self::Outranked => ErrorKind::Authorization,
            Self::NotFound => ErrorKind::NotFound,
            Self::Taken
            | Self::InUse
            | Self::WrongState
            | Self::LastAdministrator
            | Self::LimitReached
            | Self::Mirrored => ErrorKind::Conflict,
        }
    }
}

#[derive(Clone, Debug)]
pub struct FieldError {
    pub code: Code,
    /// The field, such as `scopes[1].name`.
    pub key: Option<String>,
    pub message: String,
}

impl FieldError {
    pub fn at(key: impl Into<String>, code: Code, message: impl Display) -> Self {
        Self { code, key: Some(key.into()), message: message.to_string() }
    }
}

#[derive(Clone, Debug)]
pub enum Error {
    /// Never empty.
    Refused(Vec<FieldError>),
    Throttled(Duration),
    Unavailable(Unavailable),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self::Refused(vec![FieldError { code, key: None, message: message.to_string() }])
    }

    pub fn at(key: &str, code: Code, message: impl Display) -> Self {
        Self::Refused(vec![FieldError::at(key, code, message)])
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(Code::NotFound, format!("there is no such {what}"))
    }

    pub fn forbidden(message: &str) -> Self {
        Self::new(Code::Forbidden, message)
    }

    pub fn unauthenticated() -> Self {
        Self::new(Code::Unauthenticated, "the session token or management key is unknown, expired or revoked")
    }
}

impl From<Unavailable> for Error {
    fn from(cause: Unavailable) -> Self {
        Self::Unavailable(cause)
    }
}

impl From<CryptoError> for Error {
    fn from(cause: CryptoError) -> Self {
        Self::Unavailable(cause.into())
    }
}
