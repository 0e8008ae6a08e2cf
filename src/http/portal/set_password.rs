//! Where a password link lands. Only the form's POST uses the link up, since mail scanners open links.

use askama::Template;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};

use super::{notice, page, root};
use crate::domain::audit::Door;
use crate::domain::sign_in::LinkToken;
use crate::domain::text::{Secret, Text};
use crate::http::observe::LogCause;
use crate::http::{App, body};
use crate::service::management::error::Error;
use crate::service::management::input::{Extent, Input, Review};
use crate::service::management::passwords::LinkUse;

#[derive(Template)]
#[template(path = "set_password.html")]
struct Form<'a> {
    root: &'a str,
    token: &'a str,
    username: &'a str,
    mistake: Option<String>,
}

fn parameter(form: &[u8], name: &str) -> String {
    url::form_urlencoded::parse(form)
        .find(|(found, _)| found == name)
        .map(|(_, value)| value.into_owned())
        .unwrap_or_default()
}

pub async fn show(State(app): State<App>, uri: Uri) -> Response {
    form(&app, &LinkToken::new(parameter(uri.query().unwrap_or_default().as_bytes(), "token")), None).await
}

pub async fn submit(State(app): State<App>, request: Request) -> Response {
    let sent = match body::read(request.into_body(), app.options.form_limits).await {
        Ok(sent) => sent,
        Err(error) => return notice(&app, error.status(), &format!("The form was not taken: {error}.")),
    };
    let (token, typed) = (LinkToken::new(parameter(&sent, "token")), parameter(&sent, "password"));
    let password = match typed.parse() {
        Ok(_) if typed != parameter(&sent, "again") => {
            return form(&app, &token, Some("The two passwords differ.".to_owned())).await;
        }
        Ok(password) => password,
        Err(reason) => return form(&app, &token, Some(format!("The password {reason}."))).await,
    };
    let input = Input(
        LinkUse { token: Some(token), password: Some(password) },
        Review::new(Extent::Whole, Vec::new()),
    );
    match app.management.use_link(input, Door::Portal).await {
        Ok(()) => notice(&app, StatusCode::OK, "Your password is set. You can sign in with it now."),
        Err(error) => failure(&app, Some(error)),
    }
}

async fn form(app: &App, token: &LinkToken, mistake: Option<String>) -> Response {
    let status = if mistake.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::OK };
    match app.management.link_holder(token).await {
        Ok(Some(username)) => page(
            status,
            &Form { root: root(app), token: token.expose(), username: username.as_str(), mistake },
        ),
        other => failure(app, other.err()),
    }
}

fn failure(app: &App, error: Option<Error>) -> Response {
    match error {
        Some(Error::Unavailable(cause)) => (
            Extension(LogCause(cause)),
            notice(
                app,
                StatusCode::SERVICE_UNAVAILABLE,
                "Keyward cannot answer right now. Try again shortly.",
            ),
        )
            .into_response(),
        _ => notice(app, StatusCode::NOT_FOUND, "This link has expired or has been used. Ask for a new one."),
    }
}
