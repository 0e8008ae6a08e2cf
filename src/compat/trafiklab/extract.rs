//! Taking a request apart: who sends it, the id in its path, and its body.

use std::str::FromStr;

use axum::extract::{FromRequestParts, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::response::{Failure, NOT_JSON};
use crate::domain::accounts::Actor;
use crate::domain::audit::Channel;
use crate::formats::key_api;
use crate::http::App;
use crate::http::shared::{AuthScheme, Authenticated, Basic, SenderAddress, authorization, body};

/// A username and a password with every request.
pub struct BasicAuth;

impl AuthScheme for BasicAuth {
    type Rejection = Failure;

    async fn authenticate(parts: &mut Parts, app: &App) -> Result<Actor, Failure> {
        fn parse<T: FromStr>(bytes: &[u8]) -> Result<T, Failure> {
            str::from_utf8(bytes).ok().and_then(|text| text.parse().ok()).ok_or_else(Failure::unauthorized)
        }
        let Basic { user, password } =
            authorization::basic(&parts.headers).ok().flatten().ok_or_else(Failure::unauthorized)?;
        let username = parse(&user)?;
        let attempt = parse(&password)?;
        let Ok(SenderAddress(address)) = SenderAddress::from_request_parts(parts, app).await;
        Ok(app
            .services
            .sessions
            .authenticate_by_password(&username, attempt, address, Channel::Trafiklab)
            .await?)
    }
}

impl Authenticated<BasicAuth> {
    pub async fn body<T: DeserializeOwned>(&self, request: Request) -> Result<T, Failure> {
        let media_type =
            request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
        if !media_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json")) {
            return Err(NOT_JSON.into());
        }
        Ok(key_api::read(&body::read(request.into_body(), self.app.options.json_limits).await?)?)
    }
}
