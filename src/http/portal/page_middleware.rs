//! The middleware around every page: it handles the session, the CSRF check, errors and the layout.

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{AppendHeaders, IntoResponse, Response};
use tower::ServiceExt;

use super::cookies::Cookie;
use super::form_data::FormData;
use super::page_error::PageError;
use super::pages;
use super::portal_url::PortalUrl;
use super::request::{PortalRequest, RequestState};
use super::ui::{LayoutContext, Page, link, wording};
use crate::crypto::random;
use crate::domain::accounts::{Actor, LinkToken};
use crate::domain::audit::Channel;
use crate::http::App;
use crate::http::shared::{ErrorList, SenderAddress};
use crate::service::accounts::sessions::ManagementCredential;
use crate::service::shared::{Code, Error, FieldError};

pub async fn wrap_page(
    State(app): State<App>,
    SenderAddress(address): SenderAddress,
    http_request: Request,
    next: Next,
) -> Response {
    let (mut head, body) = http_request.into_parts();
    let [session, guest, notice] = [Cookie::Session, Cookie::Guest, Cookie::Notice]
        .map(|cookie| cookie.read(&app.services.issuer, &head.headers));
    let (actor, binding) = match identify_user(&app, session, guest).await {
        Ok(found) => found,
        Err(error) => return with_log_notes(&error, failure(&error).render(&app, LayoutContext::default())),
    };

    let is_post = head.method == Method::POST;
    let mut sent = Ok(FormData::default());
    if is_post {
        let options = &app.options;
        let (limits, upload_limits) = if actor.is_some() {
            (options.json_limits, options.file_limits)
        } else {
            (options.form_limits, options.form_limits)
        };
        sent = FormData::read(Request::from_parts(head.clone(), body), limits, upload_limits).await;
    }
    let unread = sent.as_ref().err().cloned();
    let state = RequestState::new(app, actor, address, binding, sent.unwrap_or_default());
    let request = PortalRequest::new(state, PortalUrl::of(&head.uri), is_post);

    let has_link = head.uri.path() == LinkToken::PATH;
    let stop = unread.or_else(|| {
        (is_post && !passes_csrf_check(&request, &head.headers, has_link)).then(|| csrf_error(&request))
    });
    let mut response = match stop {
        Some(stop) => stop.into_response(),
        None => {
            head.extensions.insert(request.clone());
            next.run(Request::from_parts(head, Body::empty())).await
        }
    };
    match response.extensions_mut().remove::<PageError>() {
        None => response,
        Some(PageError::SignInFirst) => request.redirect(&pages::sign_in_before(&request.form_page())),
        Some(PageError::Show(page)) => render(&request, *page, notice),
        Some(PageError::Refused(error)) if is_post => {
            with_log_notes(&error, form_again(&request, &error).await)
        }
        Some(PageError::Refused(error)) => with_log_notes(&error, render(&request, failure(&error), notice)),
    }
}

/// Returns the signed-in actor, if any, and the secret that this browser's form tokens are bound to.
async fn identify_user(
    app: &App,
    session: Option<String>,
    guest: Option<String>,
) -> Result<(Option<Actor>, String), Error> {
    if let Some(session) = session {
        match app
            .services
            .sessions
            .authenticate(ManagementCredential::Session(&session), Channel::Portal)
            .await
        {
            Ok(actor) if actor.person().is_some() => return Ok((Some(actor), session)),
            Err(error @ Error::Unavailable(_)) => return Err(error),
            _ => {}
        }
    }
    let guest =
        guest.filter(|guest| guest.len() == 32 && guest.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    Ok((None, guest.map_or_else(|| random::alphanumeric(32), Ok)?))
}

/// A password link carries its own secret, so its form needs no form token.
fn passes_csrf_check(request: &PortalRequest, headers: &HeaderMap, has_link: bool) -> bool {
    let is_foreign =
        headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    !is_foreign && (has_link || request.has_form_token())
}

fn csrf_error(request: &PortalRequest) -> PageError {
    let (message, next) = match request.viewer() {
        Some(_) => (
            "Nothing was changed: the form is out of date, or came from another site.",
            link(request.form_page(), "Open it again"),
        ),
        None => (
            "Nothing was changed: your session has ended, or this browser refuses cookies.",
            link(pages::sign_in_before(&request.form_page()), "Sign in"),
        ),
    };
    PageError::Show(Page::dead_end(StatusCode::FORBIDDEN, message, next).into())
}

/// Shows a refused form's page again, with the submitted values and the field errors.
async fn form_again(request: &PortalRequest, error: &Error) -> Response {
    let refusal = failure(error);
    let status = refusal.status;
    let again = request.for_redisplay(field_errors(error));
    let http_request = Request::get(again.url.route()).extension(again.clone()).body(Body::empty());
    let (Ok(http_request), false) = (http_request, matches!(error, Error::Unavailable(_))) else {
        return render(request, refusal, None);
    };
    let Ok(mut response) = pages::routes().with_state(request.app().clone()).oneshot(http_request).await;
    match response.extensions_mut().remove::<PageError>() {
        Some(PageError::Show(page)) if page.status.is_success() => {
            render(&again, Page { status, ..*page }, None)
        }
        Some(PageError::Show(page)) => render(request, *page, None),
        _ => render(request, refusal, None),
    }
}

fn field_errors(error: &Error) -> Vec<FieldError> {
    match error {
        Error::Refused(field_errors) => field_errors.clone(),
        other => vec![FieldError {
            code: Code::LimitReached,
            key: None,
            message: ErrorList::from(other.clone()).sentence(),
        }],
    }
}

/// An error page with the management API's status, except that 401 becomes 403: a 401 would have to name an
/// HTTP authentication scheme.
fn failure(error: &Error) -> Page {
    let errors = ErrorList::from(error.clone());
    let status = Some(errors.status()).filter(|status| *status != StatusCode::UNAUTHORIZED);
    Page::notice(status.unwrap_or(StatusCode::FORBIDDEN), &wording::sentence(&errors.sentence()))
}

/// Adds any `Retry-After` header, and the error's details for the access log.
fn with_log_notes(error: &Error, response: Response) -> Response {
    (ErrorList::from(error.clone()).notes(), response).into_response()
}

fn render(request: &PortalRequest, page: Page, notice: Option<String>) -> Response {
    let layout = LayoutContext::of(
        request,
        page.section,
        notice.as_deref().and_then(|sealed| request.open_notice(sealed)),
    );
    let guest = request.guest_cookie().map(|guest| Cookie::Guest.set(request.issuer(), guest));
    let cookies = guest.into_iter().chain(notice.map(|_| Cookie::Notice.set(request.issuer(), "")));
    (AppendHeaders(cookies), page.render(request.app(), layout)).into_response()
}
