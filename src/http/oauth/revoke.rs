//! `POST /revoke` (RFC 7009).

use axum::extract::State;
use axum::response::Response;
use utoipa::ToSchema;

use super::client_request::ClientRequest;
use super::error::{Code, Failures};
use super::form::{Form, FromForm};
use super::{OAuthError, answer};
use crate::http::App;
use crate::service::tokens::introspection::Revocation;

/// `token_type_hint` is ignored, since there is one type of token.
#[derive(ToSchema)]
pub struct TokenToCheck {
    /// An access token, as `/token` gave it.
    #[schema(rename = "token", example = "")]
    pub unverified_token: String,
}

impl FromForm for TokenToCheck {
    fn from_form(form: &mut Form) -> Result<Self, OAuthError> {
        Ok(Self { unverified_token: form.require("token")?.trim().to_owned() })
    }
}

/// Revoke one of the key pair's own tokens.
#[utoipa::path(
    post,
    path = "/revoke",
    tag = "OAuth2",
    security(("key_pair" = [])),
    request_body(content = TokenToCheck, content_type = "application/x-www-form-urlencoded"),
    responses((status = OK, description = "The token is not live, whether or not it was before."), Failures),
)]
pub async fn revoke(
    State(app): State<App>,
    ClientRequest(client, form, _): ClientRequest<TokenToCheck>,
) -> Response {
    let result = match app.services.tokens.revoke(&client, &form.unverified_token).await {
        Ok(Revocation::Ended) => Ok(()),
        Ok(Revocation::NotTheirs) => Err(OAuthError::new(
            Code::UnauthorizedClient,
            "the token belongs to another key pair, and is not revoked",
        )),
        Err(cause) => Err(cause.into()),
    };
    answer(client, result)
}
