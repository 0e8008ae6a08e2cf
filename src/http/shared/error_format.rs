//! Each path prefix has its own error format, which also applies to errors from outside its handlers.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::ErrorList;
use crate::compat::{dataporten, djam, trafiklab};
use crate::http::{App, gateway, is_under, manage, oauth, portal};

pub const HTTPS_REQUIRED: &str = "HTTPS Required";
pub const INTERNAL_ERROR: &str = "An internal error occurred; the log has it under this request's id";

/// Paths that allow plain HTTP, since probes and other gateways often call them from behind the TLS proxy.
const PLAIN_HTTP_WILL_DO: [&str; 4] = ["/check", "/healthz", "/metrics", "/readyz"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ErrorFormat {
    OAuth,
    Management,
    Portal,
    Trafiklab,
    Djam,
    Dataporten,
    Gateway,
}

impl ErrorFormat {
    pub fn of(path: &str) -> Self {
        match path {
            _ if oauth::owns(path) => Self::OAuth,
            _ if manage::owns(path) => Self::Management,
            _ if portal::owns(path) => Self::Portal,
            _ if trafiklab::owns(path) => Self::Trafiklab,
            _ if djam::owns(path) => Self::Djam,
            _ if dataporten::owns(path) => Self::Dataporten,
            _ => Self::Gateway,
        }
    }

    pub fn respond(self, app: &App, error: RouteError) -> Response {
        match self {
            Self::OAuth => oauth::OAuthError::from(error).into_response(),
            Self::Management => ErrorList::from(error).into_response(),
            Self::Portal => portal::error_page(app, error),
            Self::Trafiklab => trafiklab::Failure::from(error).into_response(),
            Self::Djam => djam::Detail(error.into()).into_response(),
            Self::Dataporten => dataporten::Message(error.into()).into_response(),
            Self::Gateway => gateway::GatewayError::from(error).into_response(),
        }
    }
}

/// The errors that any route can have, and that no handler gives.
#[derive(Clone, Copy)]
pub enum RouteError {
    NotFound,
    WrongMethod,
    HttpsRequired,
    Panicked,
}

impl RouteError {
    pub fn status(self) -> StatusCode {
        match self {
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::HttpsRequired => StatusCode::FORBIDDEN,
            Self::Panicked => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

pub fn takes_plain_http(path: &str) -> bool {
    PLAIN_HTTP_WILL_DO.iter().any(|prefix| is_under(path, prefix))
}
