//! One request to the portal, as a handler sees it.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, LOCATION};
use axum::http::request::Parts;
use axum::response::{AppendHeaders, IntoResponse, Response};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use parking_lot::Mutex;

use super::cookies::Cookie;
use super::form_data::{FormData, FormReader};
use super::page_error::{PageError, Reply};
use super::portal_url::PortalUrl;
use crate::domain::accounts::Actor;
use crate::domain::values::{ClientAddress, Digest, Invalid, Issuer, PageRequest, Secret};
use crate::http::App;
use crate::service::Services;
use crate::service::accounts::sessions::NewSession;
use crate::service::shared::{Code, Error, FieldError};

// The hidden fields of every form that is posted.
pub const FORM_TOKEN: &str = "_token";
pub const ORIGIN: &str = "_page";

pub struct RequestState {
    app: App,
    actor: Option<Arc<Actor>>,
    address: ClientAddress,
    /// The secret that form tokens are bound to: the session token, or a guest's random cookie.
    binding: String,
    has_form: AtomicBool,
    sent: FormData,
}

impl RequestState {
    pub fn new(
        app: App,
        actor: Option<Actor>,
        address: ClientAddress,
        binding: String,
        sent: FormData,
    ) -> Arc<Self> {
        Arc::new(Self {
            app,
            actor: actor.map(Arc::new),
            address,
            binding,
            has_form: AtomicBool::default(),
            sent,
        })
    }
}

/// A form that was refused, while its page is shown again.
pub struct Refusal {
    pub action: PortalUrl,
    /// Each field removes its own errors as it is rendered. The rest are shown at the top of the page.
    pub field_errors: Mutex<Vec<FieldError>>,
}

#[derive(Clone)]
pub struct PortalRequest {
    state: Arc<RequestState>,
    pub url: PortalUrl,
    pub is_post: bool,
    path_parts: Vec<(String, String)>,
    pub refusal: Option<Arc<Refusal>>,
}

impl FromRequestParts<App> for PortalRequest {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, PageError> {
        let found =
            RawPathParams::from_request_parts(parts, &()).await.ok().zip(parts.extensions.remove::<Self>());
        let (named, request) = found.ok_or_else(|| Error::not_found("page"))?;
        Ok(Self {
            path_parts: named.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
            ..request
        })
    }
}

impl PortalRequest {
    pub fn new(state: Arc<RequestState>, url: PortalUrl, is_post: bool) -> Self {
        Self { state, url, is_post, path_parts: Vec::new(), refusal: None }
    }

    /// A GET request for the page that a refused form was on, carrying the form's errors.
    pub fn for_redisplay(&self, field_errors: Vec<FieldError>) -> Self {
        let refusal = Refusal { action: self.url.without_query(), field_errors: field_errors.into() };
        Self { refusal: Some(refusal.into()), ..Self::new(self.state.clone(), self.form_page(), false) }
    }

    pub fn app(&self) -> &App {
        &self.state.app
    }

    pub fn services(&self) -> &Services {
        &self.state.app.services
    }

    pub fn issuer(&self) -> &Issuer {
        &self.services().issuer
    }

    pub fn viewer(&self) -> Option<&Actor> {
        self.state.actor.as_deref()
    }

    pub fn actor(&self) -> Result<&Arc<Actor>, PageError> {
        self.state.actor.as_ref().ok_or(PageError::SignInFirst)
    }

    pub fn address(&self) -> ClientAddress {
        self.state.address
    }

    /// Parses a path parameter. A value that does not parse gives a 404.
    pub fn path_param<T: FromStr>(&self, name: &str) -> Result<T, PageError> {
        let found =
            self.path_parts.iter().find(|(found, _)| found == name).and_then(|(_, value)| value.parse().ok());
        Ok(found.ok_or_else(|| Error::not_found("page"))?)
    }

    pub fn query<T: FromStr<Err = Invalid>>(&self, name: &str) -> Result<Option<T>, PageError> {
        let value = self.url.parameter(name).map(|value| value.parse()).transpose();
        Ok(value.map_err(|reason| Error::new(Code::Invalid, format!("the address's \"{name}\" {reason}")))?)
    }

    pub fn paging(&self, size: u32) -> Result<PageRequest, PageError> {
        let number = self.url.parameter("page").and_then(|number| number.parse().ok()).unwrap_or(1).max(1);
        Ok(PageRequest { number, size, search: self.query("q")? })
    }

    pub fn form_data(&self) -> &FormData {
        &self.state.sent
    }

    pub fn form_reader(&self) -> FormReader<'_> {
        FormReader::new(self.form_data())
    }

    /// The page that the form was on, or else this one.
    pub fn form_page(&self) -> PortalUrl {
        self.form_data().value(ORIGIN).and_then(|page| page.parse().ok()).unwrap_or_else(|| self.url.clone())
    }

    pub fn form_token(&self) -> String {
        self.state.has_form.store(true, Ordering::Relaxed);
        BASE64.encode(self.form_token_digest().0)
    }

    pub fn has_form_token(&self) -> bool {
        self.form_data().value(FORM_TOKEN).is_some_and(|sent| matches_digest(sent, &self.form_token_digest()))
    }

    fn form_token_digest(&self) -> Digest {
        self.services().sessions.page_digest(["form", &self.state.binding])
    }

    /// The guest cookie to set. Only a guest who has been shown a form needs one.
    pub fn guest_cookie(&self) -> Option<&str> {
        (self.viewer().is_none() && self.state.has_form.load(Ordering::Relaxed))
            .then_some(&self.state.binding)
    }

    pub fn redirect(&self, url: &PortalUrl) -> Response {
        let headers = [(LOCATION, url.location(self.issuer())), (CACHE_CONTROL, "no-store".to_owned())];
        (StatusCode::SEE_OTHER, headers).into_response()
    }

    /// The notice cookie is signed, so that another host of the domain cannot inject text into the page.
    pub fn redirect_with_notice(&self, url: &PortalUrl, notice: impl Display) -> Reply {
        let notice = notice.to_string();
        let sealed = format!(
            "{}.{}",
            BASE64.encode(&notice),
            BASE64.encode(self.services().sessions.page_digest(["notice", &notice]).0)
        );
        Ok((AppendHeaders([Cookie::Notice.set(self.issuer(), &sealed)]), self.redirect(url)).into_response())
    }

    pub fn open_notice(&self, sealed: &str) -> Option<String> {
        let (notice, mark) = sealed.split_once('.')?;
        String::from_utf8(BASE64.decode(notice).ok()?)
            .ok()
            .filter(|notice| matches_digest(mark, &self.services().sessions.page_digest(["notice", notice])))
    }

    /// Sets the session cookie, after a sign-in or a change that has replaced the session.
    pub fn with_session(&self, session: Option<NewSession>, response: Response) -> Reply {
        let cookie = session.map(|session| Cookie::Session.set(self.issuer(), session.token.expose()));
        Ok((AppendHeaders(cookie), response).into_response())
    }
}

fn matches_digest(sent: &str, mark: &Digest) -> bool {
    BASE64
        .decode(sent)
        .ok()
        .and_then(|bytes| bytes.try_into().ok())
        .is_some_and(|bytes| Digest(bytes).matches(mark))
}
