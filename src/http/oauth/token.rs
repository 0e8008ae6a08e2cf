//! `POST /token` (RFC 6749 §4.4).

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::client_request::ClientRequest;
use super::error::{Code, Failures};
use super::form::{Form, FromForm};
use super::{OAuthError, answer, json};
use crate::domain::apis::ScopeSet;
use crate::domain::tokens::{ProofContext, Target};
use crate::domain::values::{Choice, Secret, Text};
use crate::http::App;
use crate::http::shared::authorization;
use crate::service::tokens::clients::AuthenticatedClient;
use crate::service::tokens::issuing::TokenRequest;

pub const GRANT_TYPE: &str = "client_credentials";

#[derive(ToSchema)]
pub struct TokenForm {
    #[schema(example = "client_credentials", default = "client_credentials")]
    grant_type: String,
    /// Separated by spaces. Whatever cannot be granted is left out.
    #[schema(nullable = false, example = "")]
    scope: Option<String>,
    /// Seconds, or -1 to never expire. The default is the application's validity.
    #[schema(value_type = Option<i64>, nullable = false, example = 3600)]
    validity_period: Option<String>,
    /// The public URLs of the only APIs that the token is for (RFC 8707).
    #[schema(required = false, example = json!([]))]
    resource: Vec<String>,
    /// The same, by the APIs' ids.
    #[schema(required = false, example = json!([]))]
    audience: Vec<String>,
}

impl FromForm for TokenForm {
    fn from_form(form: &mut Form) -> Result<Self, OAuthError> {
        Ok(Self {
            grant_type: form.require("grant_type")?,
            scope: form.take("scope"),
            validity_period: form.take("validity_period"),
            resource: form.take_all("resource"),
            audience: form.take_all("audience"),
        })
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = TokenAnswer)]
struct TokenResponse<'a> {
    access_token: &'a str,
    /// What was granted, sorted. With no scope it is `am_application_scope default`.
    scope: &'a str,
    /// `DPoP` if the request had a proof.
    #[schema(example = "Bearer")]
    token_type: &'static str,
    /// The seconds that the token has left.
    expires_in: u64,
}

/// Get an access token.
///
/// The key pair goes in a Basic header, or in the body as `client_id` and `client_secret`. One that
/// signs sends `client_assertion` and `client_assertion_type` instead (RFC 7523). A `DPoP` header binds
/// the token to a key (RFC 9449). The same request gets the same token again until that is about to expire.
#[utoipa::path(
    post,
    path = "/token",
    tag = "OAuth2",
    security(("key_pair" = [])),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = OK, description = "A live token.", body = TokenResponse), Failures),
)]
pub async fn token(
    State(app): State<App>,
    ClientRequest(client, form, headers): ClientRequest<TokenForm>,
) -> Response {
    let result = issue(&app, &client, form, &headers).await;
    answer(client, result)
}

async fn issue(
    app: &App,
    client: &AuthenticatedClient,
    form: TokenForm,
    headers: &HeaderMap,
) -> Result<Response, OAuthError> {
    if form.grant_type != GRANT_TYPE {
        return Err(OAuthError::new(Code::UnsupportedGrantType, "the only grant_type is client_credentials"));
    }
    let scopes =
        ScopeSet::parse(form.scope.as_deref().unwrap_or_default(), app.services.tokens.policy().scope_limits);
    let validity = form.validity_period.as_deref().map(str::parse).transpose();
    let mut request = TokenRequest {
        scopes: scopes.map_err(|reason| OAuthError::new(Code::InvalidScope, reason))?,
        validity: validity
            .map_err(|reason| OAuthError::invalid_request(format!("validity_period {reason}")))?,
        targets: Target::parse_all(&form.resource, &form.audience)
            .map_err(|reason| OAuthError::new(Code::InvalidTarget, reason))?,
        key: None,
    };
    if let Some(sent) = authorization::proof(headers) {
        let proof_context =
            ProofContext { method: "POST", base: app.services.issuer.as_str(), path: "/token", token: None };
        let key = Box::pin(app.services.tokens.verify_dpop_proof(sent, &proof_context)).await?;
        request.key =
            Some(key.map_err(|reason| {
                OAuthError::new(Code::InvalidDpopProof, format!("the DPoP proof {reason}"))
            })?);
    }
    let issued = app.services.tokens.issue(client, &request).await?;
    let body = TokenResponse {
        access_token: issued.text().expose(),
        scope: &issued.scope,
        token_type: issued.token_type.as_str(),
        expires_in: issued.expires_in,
    };
    Ok(json(&body))
}
