//! `POST /introspect` (RFC 7662).

use axum::extract::State;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::client_request::ClientRequest;
use super::error::Failures;
use super::revoke::TokenToCheck;
use super::{OAuthError, answer, json};
use crate::domain::applications::CustomClaims;
use crate::domain::tokens::Confirmation;
use crate::domain::values::{Choice, Issuer, Text};
use crate::http::App;
use crate::service::tokens::introspection::Introspection;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum TokenState<'a> {
    Active(ActiveToken<'a>),
    Inactive(InactiveToken),
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct InactiveToken {
    #[schema(example = false)]
    active: bool,
}

/// The application's custom claims follow these.
#[derive(Serialize, ToSchema)]
struct ActiveToken<'a> {
    active: bool,
    /// Those of the token's scopes that it still qualifies for.
    scope: String,
    client_id: &'a str,
    token_type: &'static str,
    exp: i64,
    iat: i64,
    sub: &'a str,
    /// The APIs whose subscriptions are active now.
    aud: &'a [String],
    iss: &'a str,
    jti: &'a str,
    /// `production` or `sandbox`.
    key_type: &'static str,
    /// For a DPoP token, its key's thumbprint as `jkt`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>, nullable = false)]
    cnf: Option<Confirmation<'a>>,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    claims: &'a CustomClaims,
}

/// Ask what a token is good for now.
///
/// A client sees its own application's tokens. An application that `introspects` an API also sees
/// the production tokens that may call that API. Any other token is reported as not active.
#[utoipa::path(
    post,
    path = "/introspect",
    tag = "OAuth2",
    security(("key_pair" = [])),
    request_body(content = TokenToCheck, content_type = "application/x-www-form-urlencoded"),
    responses((status = OK, description = "The token's state.", body = TokenState), Failures),
)]
pub async fn introspect(
    State(app): State<App>,
    ClientRequest(client, form, _): ClientRequest<TokenToCheck>,
) -> Response {
    let found =
        app.services.tokens.introspect(&client, &form.unverified_token).await.map_err(OAuthError::from);
    answer(client, found.map(|token| describe(token.as_ref(), &app.services.issuer)))
}

fn describe(found: Option<&Introspection>, issuer: &Issuer) -> Response {
    let active = found.map(|found| ActiveToken {
        active: true,
        scope: found.scopes.to_string(),
        client_id: found.consumer_key.as_str(),
        token_type: found.token.restrictions.token_type().as_str(),
        exp: found.token.expires_at.seconds(),
        iat: found.token.issued_at.seconds(),
        sub: found.consumer_key.as_str(),
        aud: &found.audience,
        iss: issuer.as_str(),
        jti: &found.jti,
        key_type: found.key_type.as_str(),
        cnf: found.token.restrictions.confirmation(),
        claims: &found.claims,
    });
    json(&active.map_or(TokenState::Inactive(InactiveToken { active: false }), TokenState::Active))
}
