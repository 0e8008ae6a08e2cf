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
use super::form_data::{Reader, Sent};
use super::page_error::{Reply, Stop};
use super::portal_url::Place;
use crate::domain::accounts::access::Actor;
use crate::domain::values::digest::Digest;
use crate::domain::values::issuer::Issuer;
use crate::domain::values::page::PageRequest;
use crate::domain::values::text::{Invalid, Secret};
use crate::domain::values::throttle::Address;
use crate::http::App;
use crate::service::accounts::sessions::NewSession;
use crate::service::shared::error::{Code, Error, Objection};
use crate::service::{ServiceOptions, Services};

// The hidden fields of every form that is posted.
pub const FORM_TOKEN: &str = "_token";
pub const ORIGIN: &str = "_page";

pub struct Arrival {
    app: App,
    actor: Option<Arc<Actor>>,
    address: Address,
    /// The session token, or for a guest a random cookie.
    binding: String,
    has_form: AtomicBool,
    sent: Sent,
}

impl Arrival {
    pub fn new(app: App, actor: Option<Actor>, address: Address, binding: String, sent: Sent) -> Arc<Self> {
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
    pub action: Place,
    /// Each field takes its own. The rest are shown at the top.
    pub objections: Mutex<Vec<Objection>>,
}

#[derive(Clone)]
pub struct Visit {
    arrival: Arc<Arrival>,
    pub place: Place,
    pub is_post: bool,
    path_parts: Vec<(String, String)>,
    pub refusal: Option<Arc<Refusal>>,
}

impl FromRequestParts<App> for Visit {
    type Rejection = Stop;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, Stop> {
        let found =
            RawPathParams::from_request_parts(parts, &()).await.ok().zip(parts.extensions.remove::<Self>());
        let (named, visit) = found.ok_or_else(|| Error::not_found("page"))?;
        Ok(Self {
            path_parts: named.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect(),
            ..visit
        })
    }
}

impl Visit {
    pub fn new(arrival: Arc<Arrival>, place: Place, is_post: bool) -> Self {
        Self { arrival, place, is_post, path_parts: Vec::new(), refusal: None }
    }

    /// A visit to the page that the form was on.
    pub fn again_with(&self, objections: Vec<Objection>) -> Self {
        let refusal = Refusal { action: self.place.without_query(), objections: objections.into() };
        Self { refusal: Some(refusal.into()), ..Self::new(self.arrival.clone(), self.origin(), false) }
    }

    pub fn app(&self) -> &App {
        &self.arrival.app
    }

    pub fn services(&self) -> &Services {
        &self.arrival.app.services
    }

    pub fn issuer(&self) -> &Issuer {
        &self.services().issuer
    }

    pub fn viewer(&self) -> Option<&Actor> {
        self.arrival.actor.as_deref()
    }

    pub fn me(&self) -> Result<&Arc<Actor>, Stop> {
        self.arrival.actor.as_ref().ok_or(Stop::SignInFirst)
    }

    pub fn address(&self) -> Address {
        self.arrival.address
    }

    /// A part of the path. One that cannot be an id names nothing.
    pub fn part<T: FromStr>(&self, name: &str) -> Result<T, Stop> {
        let found =
            self.path_parts.iter().find(|(found, _)| found == name).and_then(|(_, value)| value.parse().ok());
        Ok(found.ok_or_else(|| Error::not_found("page"))?)
    }

    pub fn query<T: FromStr<Err = Invalid>>(&self, name: &str) -> Result<Option<T>, Stop> {
        let value = self.place.parameter(name).map(|value| value.parse()).transpose();
        Ok(value.map_err(|reason| Error::new(Code::Invalid, format!("the address's \"{name}\" {reason}")))?)
    }

    pub fn paging(&self, size: u32) -> Result<PageRequest, Stop> {
        let number = self.place.parameter("page").and_then(|number| number.parse().ok()).unwrap_or(1).max(1);
        Ok(PageRequest { number, size, search: self.query("q")? })
    }

    pub fn sent(&self) -> &Sent {
        &self.arrival.sent
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self.sent())
    }

    /// The page that the form was on, or else this one.
    pub fn origin(&self) -> Place {
        self.sent().value(ORIGIN).and_then(|page| page.parse().ok()).unwrap_or_else(|| self.place.clone())
    }

    pub fn form_token(&self) -> String {
        self.arrival.has_form.store(true, Ordering::Relaxed);
        BASE64.encode(self.form_mark().0)
    }

    pub fn has_form_token(&self) -> bool {
        self.sent().value(FORM_TOKEN).is_some_and(|sent| is_mark(sent, &self.form_mark()))
    }

    fn form_mark(&self) -> Digest {
        self.services().sessions.page_digest(["form", &self.arrival.binding])
    }

    /// Only a guest who has been shown a form needs one.
    pub fn guest_cookie(&self) -> Option<&str> {
        (self.viewer().is_none() && self.arrival.has_form.load(Ordering::Relaxed))
            .then_some(&self.arrival.binding)
    }

    pub fn go(&self, place: &Place) -> Response {
        let headers = [(LOCATION, place.location(self.issuer())), (CACHE_CONTROL, "no-store".to_owned())];
        (StatusCode::SEE_OTHER, headers).into_response()
    }

    /// The notice is marked, so that no other host of the domain can put words on the page.
    pub fn done(&self, place: &Place, notice: impl Display) -> Reply {
        let notice = notice.to_string();
        let sealed = format!(
            "{}.{}",
            BASE64.encode(&notice),
            BASE64.encode(self.services().sessions.page_digest(["notice", &notice]).0)
        );
        Ok((AppendHeaders([Cookie::Notice.set(self.issuer(), &sealed)]), self.go(place)).into_response())
    }

    pub fn open_notice(&self, sealed: &str) -> Option<String> {
        let (notice, mark) = sealed.split_once('.')?;
        String::from_utf8(BASE64.decode(notice).ok()?)
            .ok()
            .filter(|notice| is_mark(mark, &self.services().sessions.page_digest(["notice", notice])))
    }

    /// For a sign-in, and for a change that has replaced the session.
    pub fn with_session(&self, session: Option<NewSession>, response: Response) -> Reply {
        let cookie = session.map(|session| Cookie::Session.set(self.issuer(), session.token.expose()));
        Ok((AppendHeaders(cookie), response).into_response())
    }
}

fn is_mark(sent: &str, mark: &Digest) -> bool {
    BASE64
        .decode(sent)
        .ok()
        .and_then(|bytes| bytes.try_into().ok())
        .is_some_and(|bytes| Digest(bytes).matches(mark))
}
