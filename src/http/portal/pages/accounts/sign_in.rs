//! Signing in and out, and setting a password by a link.

use axum::Router;
use axum::http::StatusCode;
use axum::response::{AppendHeaders, IntoResponse};

use crate::domain::accounts::LinkToken;
use crate::domain::audit::Channel;
use crate::domain::values::Secret;
use crate::http::App;
use crate::http::portal::cookies::Cookie;
use crate::http::portal::page_error::Reply;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get_and_post, post};
use crate::http::portal::ui::{Field, Form, Page, card, facts, link, paragraph, row, text};
use crate::service::accounts::passwords::{ForgottenPassword, PasswordFromLink};
use crate::service::accounts::sessions::SignIn;

const SIGN_IN: &str = "sign-in";
const FORGOT: &str = "forgot-password";
const SET_PASSWORD: &str = "set-password";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/sign-in", get_and_post(sign_in_page, sign_in))
        .route("/sign-out", post(sign_out))
        .route("/forgot-password", get_and_post(forgot_page, forgot))
        .route("/set-password", get_and_post(set_password_page, set_password))
}

/// The sign-in page, with a way back to `place`.
pub fn sign_in_before(place: &PortalUrl) -> PortalUrl {
    match place.without_query().to_string().as_str() {
        SIGN_IN => place.clone(),
        "./" | FORGOT | SET_PASSWORD | "sign-out" => PortalUrl::new(SIGN_IN),
        _ => PortalUrl::new(SIGN_IN).with("next", place.route()),
    }
}

/// An address that is not the portal's own is passed over.
fn next(request: &PortalRequest) -> PortalUrl {
    request.query("next").ok().flatten().unwrap_or_default()
}

fn username() -> Field {
    Field::typed("username", "Username", "text", "username").required().focused()
}

pub fn new_password() -> [Field; 2] {
    [
        Field::password("password", "New password", "new-password").required().hint("At least 8 characters."),
        Field::password("again", "The same again", "new-password").required(),
    ]
}

async fn sign_in_page(request: PortalRequest) -> Reply {
    if request.viewer().is_some() {
        return Ok(request.redirect(&next(&request)));
    }
    let form = Form::new(sign_in_before(&next(&request)), "Sign in")
        .fields([username(), Field::password("password", "Password or PIN", "current-password").required()])
        .beside(link(FORGOT, "Forgot your password?").into());
    Page::dialog("Sign in")
        .lead("No account yet? An administrator can invite you.")
        .with(card("").with(form.on(&request)))
        .show()
}

async fn sign_in(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let given = SignIn { username: form.required("username"), password: form.required("password") };
    let session = request.services().sessions.sign_in(form.input(given), request.address()).await?;
    request.with_session(Some(session), request.redirect(&next(&request)))
}

async fn sign_out(request: PortalRequest) -> Reply {
    request.services().sessions.sign_out(request.actor()?).await?;
    let cookie = AppendHeaders([Cookie::Session.set(request.issuer(), "")]);
    Ok((cookie, request.redirect_with_notice(&PortalUrl::default(), "You are signed out.")?).into_response())
}

async fn forgot_page(request: PortalRequest) -> Reply {
    let content = if request.services().accounts.sends_mail {
        let form = Form::new(FORGOT, "Send me a link").field(username()).cancel(SIGN_IN);
        card("").with(paragraph("We will mail you a link that sets a new one.")).with(form.on(&request))
    } else {
        card("")
            .with(paragraph("This portal sends no mail. Ask an administrator to reset your account, and to give you the link."))
            .with(row([link(SIGN_IN, "Back to signing in").button()]))
    };
    Page::dialog("Forgot your password?").with(content).show()
}

async fn forgot(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let given = ForgottenPassword { username: form.required("username") };
    request.services().accounts.forgot_password(form.input(given), request.address()).await?;
    request.redirect_with_notice(
        &PortalUrl::new(SIGN_IN),
        "If that account has a mail address, a link is on its way.",
    )
}

/// Only the form's POST uses the link up, since mail scanners open links.
async fn set_password_page(request: PortalRequest) -> Reply {
    let token = request.form_data().value("token").map(Into::into).or(request.url.parameter("token"));
    let token = LinkToken::new(token.unwrap_or_default());
    let Some(holder) = request.services().accounts.username_for_link(&token).await? else {
        return Page::dead_end(
            StatusCode::NOT_FOUND,
            "This link has expired or has been used.",
            link(FORGOT, "Ask for a new one"),
        )
        .show();
    };
    let form =
        Form::new(SET_PASSWORD, "Set the password").hidden("token", token.expose()).fields(new_password());
    Page::dialog("Choose your password")
        .with(card("").with(facts([("Username", text(holder))])).with(form.on(&request)))
        .show()
}

async fn set_password(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let given = PasswordFromLink { token: form.required("token"), password: form.repeated("password") };
    request.services().accounts.set_password_by_link(form.input(given), Channel::Portal).await?;
    request
        .redirect_with_notice(&PortalUrl::new(SIGN_IN), "Your password is set. You can sign in with it now.")
}
