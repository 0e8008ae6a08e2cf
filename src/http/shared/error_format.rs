//! Each prefix has its own format for errors, also for those that no handler gives.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::errors::Errors;
use crate::compat::{dataporten, djam, trafiklab};
use crate::http::{App, gateway, is_under, manage, oauth, portal};

pub const HTTPS_REQUIRED: &str = "HTTPS Required";

/// Probes and other gateways call these from close by, often past whatever ends TLS.
const PLAIN_HTTP_WILL_DO: [&str; 4] = ["/check", "/healthz", "/metrics", "/readyz"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    OAuth,
    Management,
    Portal,
    Trafiklab,
    Djam,
    Dataporten,
    Gateway,
}

impl Dialect {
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

    pub fn no_such_route(self, app: &App) -> Response {
        match self {
            Self::OAuth => oauth::OAuthError::no_such_endpoint().into_response(),
            Self::Management => Errors::no_such_route().into_response(),
            Self::Portal => portal::notice(app, StatusCode::NOT_FOUND, "There is no such page."),
            Self::Trafiklab => trafiklab::Failure::no_such_route().into_response(),
            Self::Djam => djam::Detail(Errors::no_such_route()).into_response(),
            Self::Dataporten => dataporten::Message(Errors::no_such_route()).into_response(),
            Self::Gateway => gateway::GatewayError::not_found().into_response(),
        }
    }

    pub fn wrong_method(self, app: &App) -> Response {
        match self {
            Self::OAuth => oauth::OAuthError::wrong_method().into_response(),
            Self::Management => Errors::wrong_method().into_response(),
            Self::Portal => {
                portal::notice(app, StatusCode::METHOD_NOT_ALLOWED, "This page does not take that method.")
            }
            Self::Trafiklab => trafiklab::Failure::wrong_method().into_response(),
            Self::Djam => djam::Detail(Errors::wrong_method()).into_response(),
            Self::Dataporten => dataporten::Message(Errors::wrong_method()).into_response(),
            Self::Gateway => gateway::GatewayError::wrong_method().into_response(),
        }
    }

    pub fn https_required(self, app: &App) -> Response {
        match self {
            Self::OAuth => oauth::OAuthError::https_required().into_response(),
            Self::Management => Errors::https_required().into_response(),
            Self::Portal => portal::notice(app, StatusCode::FORBIDDEN, HTTPS_REQUIRED),
            Self::Trafiklab => trafiklab::Failure::https_required().into_response(),
            Self::Djam => djam::Detail(Errors::https_required()).into_response(),
            Self::Dataporten => dataporten::Message(Errors::https_required()).into_response(),
            Self::Gateway => gateway::GatewayError::https_required().into_response(),
        }
    }
}

pub fn takes_plain_http(path: &str) -> bool {
    PLAIN_HTTP_WILL_DO.iter().any(|prefix| is_under(path, prefix))
}
