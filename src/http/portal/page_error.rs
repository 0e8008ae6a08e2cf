//! What ends a handler early.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::ui::Page;
use crate::service::shared::error::{Error, Objection};

pub type Reply = Result<Response, Stop>;

/// It travels to the frame in the response's extensions.
#[derive(Clone)]
pub enum Stop {
    SignInFirst,
    Show(Box<Page>),
    Refused(Error),
}

impl Stop {
    pub fn notice(status: StatusCode, message: &str) -> Self {
        Self::Show(Page::notice(status, message).into())
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl IntoResponse for Stop {
    fn into_response(self) -> Response {
        Extension(self).into_response()
    }
}

/// For a form whose fields are not the service's own.
pub fn reworded(error: Error, reword: impl FnMut(Objection) -> Objection) -> Error {
    match error {
        Error::Refused(objections) => Error::Refused(objections.into_iter().map(reword).collect()),
        other => other,
    }
}
