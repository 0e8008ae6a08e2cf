//! The ways in which a portal handler returns early.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::ui::Page;
use crate::service::shared::{Error, FieldError};

pub type Reply = Result<Response, PageError>;

/// Passed to the page middleware in the response's extensions.
#[derive(Clone)]
pub enum PageError {
    SignInFirst,
    Show(Box<Page>),
    Refused(Error),
}

impl PageError {
    pub fn notice(status: StatusCode, message: &str) -> Self {
        Self::Show(Page::notice(status, message).into())
    }
}

impl From<Error> for PageError {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        Extension(self).into_response()
    }
}

/// Rewrites each field error, for a form whose fields differ from the service's.
pub fn reworded(error: Error, reword: impl FnMut(FieldError) -> FieldError) -> Error {
    match error {
        Error::Refused(field_errors) => Error::Refused(field_errors.into_iter().map(reword).collect()),
        other => other,
    }
}
