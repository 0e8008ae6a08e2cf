//! Signing in and out, and getting back in by a link.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::post;
use axum::{Json, Router};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::accounts::PasswordAttempt;
use crate::domain::audit::Channel;
use crate::domain::values::{Secret, Timestamp};
use crate::http::App;
use crate::http::manage::envelope::{Reply, no_content};
use crate::http::shared::{
    Authenticated, FieldVisitor, Fields, Query, SenderAddress, UnauthenticatedBody, bodies, queries,
};
use crate::service::accounts::passwords::{ForgottenPassword, PasswordFromLink};
use crate::service::accounts::sessions::{NewSession, SignIn};

pub const PATH: &str = "/account/auth";

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(sign_in, sign_in_with_key, sign_out))
        .routes(routes!(forgot_password))
        .routes(routes!(set_password))
}

/// Signing in is also served outside `/api/v2`.
pub fn short_route() -> Router<App> {
    Router::new().route(PATH, post(sign_in).get(sign_in_with_key).delete(sign_out))
}

bodies!(SignIn = "SignIn", ForgottenPassword = "ForgottenPassword", PasswordFromLink = "PasswordFromLink");
queries!(KeyQuery);

impl Fields for SignIn {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("username", &mut self.username, "In any letter case.");
        visit.required("password", &mut self.password, "The password, or the PIN.");
    }
}

#[derive(Default)]
struct KeyQuery {
    unverified_key: Option<PasswordAttempt>,
}

impl Fields for KeyQuery {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("apiKeyId", &mut self.unverified_key, "The integration key itself.");
    }
}

impl Fields for ForgottenPassword {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("username", &mut self.username, "");
    }
}

impl Fields for PasswordFromLink {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("token", &mut self.token, "The `token` parameter of the link.");
        visit.required("password", &mut self.password, "");
    }
}

#[derive(Serialize, ToSchema)]
struct SignedIn {
    data: Session,
}

#[derive(Serialize, ToSchema)]
struct Session {
    /// Send it as `Authorization: Bearer <token>`.
    token: String,
    expires_at: Timestamp,
}

fn signed_in(NewSession { token, expires_at }: NewSession) -> Reply {
    Ok(Json(SignedIn { data: Session { token: token.expose().to_owned(), expires_at } }).into_response())
}

/// Sign in with a password or a PIN.
#[utoipa::path(post, path = "/account/auth", security(()), request_body = SignIn, responses((status = OK, body = SignedIn)))]
async fn sign_in(
    State(app): State<App>,
    SenderAddress(address): SenderAddress,
    UnauthenticatedBody(input): UnauthenticatedBody<SignIn>,
) -> Reply {
    signed_in(app.services.sessions.sign_in(input, address).await?)
}

/// Sign in with an integration key.
#[utoipa::path(get, path = "/account/auth", security(()), params(KeyQuery), responses((status = OK, body = SignedIn)))]
async fn sign_in_with_key(State(app): State<App>, Query(query): Query<KeyQuery>) -> Reply {
    signed_in(
        app.services
            .sessions
            .sign_in_with_key(query.unverified_key.as_ref().map_or("", Secret::expose))
            .await?,
    )
}

/// Sign out.
#[utoipa::path(delete, path = "/account/auth", responses((status = NO_CONTENT)))]
async fn sign_out(auth: Authenticated) -> Reply {
    auth.services().sessions.sign_out(&auth.actor).await?;
    no_content()
}

/// Ask for a mail with a link that sets a new password.
#[utoipa::path(
    post,
    path = "/account/forgot-password",
    security(()),
    request_body = ForgottenPassword,
    responses((status = ACCEPTED, description = "The same whether or not there is such an account.")),
)]
async fn forgot_password(
    State(app): State<App>,
    SenderAddress(address): SenderAddress,
    UnauthenticatedBody(input): UnauthenticatedBody<ForgottenPassword>,
) -> Reply {
    app.services.accounts.forgot_password(input, address).await?;
    Ok(StatusCode::ACCEPTED.into_response())
}

/// Set a password with the token of a link.
#[utoipa::path(post, path = "/account/set-password", security(()), request_body = PasswordFromLink, responses((status = NO_CONTENT)))]
async fn set_password(
    State(app): State<App>,
    UnauthenticatedBody(input): UnauthenticatedBody<PasswordFromLink>,
) -> Reply {
    app.services.accounts.set_password_by_link(input, Channel::Management).await?;
    no_content()
}
