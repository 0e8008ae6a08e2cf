//! What surrounds every page: the session, the check against forged forms, refusals, and the layout.

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};
use tower::ServiceExt;

use super::cookies::Cookie;
use super::form_data::Sent;
use super::page_error::Stop;
use super::pages;
use super::portal_url::Place;
use super::request::{Arrival, Visit};
use super::ui::{Page, Surroundings, link, wording};
use crate::crypto::random;
use crate::domain::accounts::access::Actor;
use crate::domain::accounts::sign_in::LinkToken;
use crate::domain::audit::Door;
use crate::http::App;
use crate::http::shared::address::Sender;
use crate::http::shared::errors::Errors;
use crate::service::accounts::sessions::Presented;
use crate::service::shared::error::{Code, Error, Objection};

pub async fn frame(
    State(app): State<App>,
    Sender(address): Sender,
    request: Request,
    next: Next,
) -> Response {
    let (mut head, body) = request.into_parts();
    let [session, guest, notice] = [Cookie::Session, Cookie::Guest, Cookie::Notice]
        .map(|cookie| cookie.read(&app.services.issuer, &head.headers));
    let (actor, binding) = match recognise(&app, session, guest).await {
        Ok(found) => found,
        Err(error) => return noting(&error, failure(&error).render(&app, Surroundings::default())),
    };

    let (is_post, mut sent) = (head.method == Method::POST, Ok(Sent::default()));
    if is_post {
        let options = &app.options;
        let (limits, upload_limits) = if actor.is_some() {
            (options.json_limits, options.file_limits)
        } else {
            (options.form_limits, options.form_limits)
        };
        sent = Sent::read(Request::from_parts(head.clone(), body), limits, upload_limits).await;
    }
    let unread = sent.as_ref().err().cloned();
    let arrival = Arrival::new(app, actor, address, binding, sent.unwrap_or_default());
    let visit = Visit::new(arrival, Place::of(&head.uri), is_post);

    let has_link = head.uri.path() == LinkToken::PATH;
    let stop =
        unread.or_else(|| (is_post && !is_genuine(&visit, &head.headers, has_link)).then(|| stale(&visit)));
    let mut response = match stop {
        Some(stop) => stop.into_response(),
        None => {
            head.extensions.insert(visit.clone());
            next.run(Request::from_parts(head, Body::empty())).await
        }
    };
    match response.extensions_mut().remove::<Stop>() {
        None => response,
        Some(Stop::SignInFirst) => visit.go(&pages::sign_in_before(&visit.origin())),
        Some(Stop::Show(page)) => render(&visit, *page, notice),
        Some(Stop::Refused(error)) if is_post => noting(&error, form_again(&visit, &error).await),
        Some(Stop::Refused(error)) => noting(&error, render(&visit, failure(&error), notice)),
    }
}

/// The account, if any, and the secret that this browser's forms are tied to.
async fn recognise(
    app: &App,
    session: Option<String>,
    guest: Option<String>,
) -> Result<(Option<Actor>, String), Error> {
    if let Some(session) = session {
        match app.services.sessions.authenticate(Presented::Session(&session), Door::Portal).await {
            Ok(actor) if actor.person().is_some() => return Ok((Some(actor), session)),
            Err(error @ Error::Unavailable(_)) => return Err(error),
            _ => {}
        }
    }
    let guest =
        guest.filter(|guest| guest.len() == 32 && guest.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    Ok((None, guest.map_or_else(|| random::alphanumeric(32), Ok)?))
}

/// A password link is a secret of its own, so its form needs no other.
fn is_genuine(visit: &Visit, headers: &HeaderMap, has_link: bool) -> bool {
    let is_foreign =
        headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    !is_foreign && (has_link || visit.has_form_token())
}

fn stale(visit: &Visit) -> Stop {
    let (message, next) = match visit.viewer() {
        Some(_) => (
            "Nothing was changed: the form is out of date, or came from another site.",
            link(visit.origin(), "Open it again"),
        ),
        None => (
            "Nothing was changed: your session has ended, or this browser refuses cookies.",
            link(pages::sign_in_before(&visit.origin()), "Sign in"),
        ),
    };
    Stop::Show(Page::dead_end(StatusCode::FORBIDDEN, message, next).into())
}

/// Shows the page that the form was on. There the form fills itself with what was sent, and marks its fields.
async fn form_again(visit: &Visit, error: &Error) -> Response {
    let refusal = failure(error);
    let (status, again) = (refusal.status, visit.again_with(objections(error)));
    let request = Request::get(again.place.route()).extension(again.clone()).body(Body::empty());
    let (Ok(request), false) = (request, matches!(error, Error::Unavailable(_))) else {
        return render(visit, refusal, None);
    };
    let Ok(mut response) = pages::routes().with_state(visit.app().clone()).oneshot(request).await;
    match response.extensions_mut().remove::<Stop>() {
        Some(Stop::Show(page)) if page.status.is_success() => render(&again, Page { status, ..*page }, None),
        Some(Stop::Show(page)) => render(visit, *page, None),
        _ => render(visit, refusal, None),
    }
}

fn objections(error: &Error) -> Vec<Objection> {
    match error {
        Error::Refused(objections) => objections.clone(),
        other => vec![Objection {
            code: Code::LimitReached,
            key: None,
            message: Errors::from(other.clone()).sentence(),
        }],
    }
}

/// The status is the management API's, but for a 401, which would have to name a scheme of HTTP's.
fn failure(error: &Error) -> Page {
    let errors = Errors::from(error.clone());
    let status = Some(errors.status()).filter(|status| *status != StatusCode::UNAUTHORIZED);
    Page::notice(status.unwrap_or(StatusCode::FORBIDDEN), &wording::sentence(&errors.sentence()))
}

/// Adds the wait, and what the log is to say.
fn noting(error: &Error, response: Response) -> Response {
    (Errors::from(error.clone()).notes(), response).into_response()
}

fn render(visit: &Visit, page: Page, notice: Option<String>) -> Response {
    let surroundings =
        Surroundings::of(visit, page.section, notice.as_deref().and_then(|sealed| visit.open_notice(sealed)));
    let guest = visit.guest_cookie().map(|guest| Cookie::Guest.set(visit.issuer(), guest));
    let cookies = guest.into_iter().chain(notice.map(|_| Cookie::Notice.set(visit.issuer(), "")));
    (AppendHeaders(cookies), page.render(visit.app(), surroundings)).into_response()
}
