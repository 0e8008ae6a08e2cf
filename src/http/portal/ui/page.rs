//! A whole page, and the layout around it.

use std::fmt::Display;

use askama::Template;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};

use super::html::{Html, Link, card, link, paragraph, row};
use super::{Form, wording};
use crate::domain::accounts::Account;
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::{Assets, pages};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; \
                      form-action 'self'; base-uri 'self'; frame-ancestors 'none'";

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Section {
    #[default]
    None,
    Catalogue,
    Applications,
    Statistics,
    Publishing,
    Administration,
    Account,
}

#[derive(Clone, Default)]
pub struct Page {
    pub status: StatusCode,
    pub section: Section,
    pub title: String,
    /// The current tab, for the browser's title.
    pub subtitle: &'static str,
    pub parent: Option<Link>,
    /// Markup to show instead of the title and the lead.
    pub heading: Option<Html>,
    pub lead: String,
    pub actions: Vec<Html>,
    pub tabs: Vec<Link>,
    pub blocks: Vec<Html>,
    pub class: &'static str,
    pub has_console: bool,
}

impl Page {
    pub fn new(section: Section, title: impl Display) -> Self {
        Self { section, title: title.to_string(), ..Self::default() }
    }

    /// A small page for a single form or confirmation.
    pub fn dialog(title: impl Display) -> Self {
        Self { class: "dialog", ..Self::new(Section::None, title) }
    }

    pub fn form(section: Section, title: impl Display, parent: Link, form: Html) -> Self {
        Self { class: "narrow", ..Self::new(section, title) }.under(parent).with(card("").with(form))
    }

    pub fn notice(status: StatusCode, message: &str) -> Self {
        Self::dead_end(status, message, link(PortalUrl::default(), "Go to the APIs"))
    }

    pub fn dead_end(status: StatusCode, message: &str, way_out: Link) -> Self {
        let title = match status {
            StatusCode::NOT_FOUND => "Not found",
            StatusCode::FORBIDDEN => "Not allowed",
            StatusCode::SERVICE_UNAVAILABLE => "Not available right now",
            _ => "That did not work",
        };
        Self { status, ..Self::dialog(title) }
            .with(card("").with(paragraph(message)).with(row([way_out.primary()])))
    }

    pub fn under(self, parent: Link) -> Self {
        Self { parent: Some(parent), ..self }
    }

    pub fn lead(self, lead: impl Display) -> Self {
        Self { lead: lead.to_string(), ..self }
    }

    pub fn action(mut self, action: Html) -> Self {
        self.actions.push(action);
        self
    }

    /// Each tab is a portal URL and a label. The current tab has the longest URL that the request is under.
    pub fn tabs(
        mut self,
        request: &PortalRequest,
        tabs: impl IntoIterator<Item = (String, &'static str)>,
    ) -> Self {
        let tabs = Vec::from_iter(tabs);
        let here = request.url.without_query().to_string().to_lowercase();
        let is_above = |place: &str| crate::http::is_under(&here, &place.to_lowercase());
        let current = tabs.iter().filter(|(place, _)| is_above(place)).max_by_key(|(place, _)| place.len());
        self.tabs = tabs.iter().map(|tab| link(&tab.0, tab.1).current(Some(tab) == current)).collect();
        if let Some((_, label)) = current.filter(|(_, label)| *label != self.title) {
            self.subtitle = label;
        }
        self
    }

    pub fn with(mut self, block: impl Into<Html>) -> Self {
        self.blocks.push(block.into());
        self
    }

    pub fn show(self) -> Reply {
        Err(PageError::Show(self.into()))
    }

    /// Forbids caching and referrers, since a page may hold a secret, and its URL a password link's token.
    pub fn render(self, app: &App, layout: LayoutContext) -> Response {
        let headers = [
            (CONTENT_SECURITY_POLICY, POLICY),
            (CACHE_CONTROL, "no-store"),
            (REFERRER_POLICY, "no-referrer"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        let base = PortalUrl::default().location(&app.services.issuer);
        let layout = Layout { page: &self, around: layout, assets: &app.options.portal, base };
        (self.status, headers, axum::response::Html(Html::from(layout).0)).into_response()
    }
}

/// The parts of the layout that depend on the request.
#[derive(Default)]
pub struct LayoutContext {
    /// The page's own URL, for the link that skips to the content.
    here: Option<PortalUrl>,
    sections: Vec<Link>,
    account: Vec<Html>,
    notice: Option<String>,
    is_refused: bool,
    /// The form errors that no field has shown.
    mistakes: Vec<String>,
}

impl LayoutContext {
    pub fn of(request: &PortalRequest, current: Section, notice: Option<String>) -> Self {
        let to = |section, place: &str, label: &str| {
            link(PortalUrl::new(place), label).current(section == current)
        };
        let mut sections = vec![to(Section::Catalogue, "", "APIs")];
        let account = match request.viewer() {
            None => vec![link(pages::sign_in_before(&request.form_page()), "Sign in").button()],
            Some(actor) => {
                sections.extend([
                    to(Section::Applications, "applications", "Applications"),
                    to(Section::Statistics, "statistics", "Statistics"),
                    to(Section::Publishing, "publishing", "Publishing"),
                ]);
                sections.extend(
                    pages::administration(actor)
                        .first()
                        .map(|(place, _)| to(Section::Administration, place, "Administration")),
                );
                let Account { display_name, username, .. } = &actor.account;
                let name = display_name.as_ref().map_or_else(|| username.to_string(), ToString::to_string);
                vec![
                    to(Section::Account, "account", &name).into(),
                    Form::button("sign-out", "Sign out").on(request),
                ]
            }
        };
        let left =
            request.refusal.iter().flat_map(|refusal| std::mem::take(&mut *refusal.field_errors.lock()));
        let worded = left.take(20).map(|left| {
            wording::sentence(
                format!("{} {}", left.key.unwrap_or_default().replace('_', " "), left.message).trim(),
            )
        });
        let here = (!request.is_post && request.refusal.is_none()).then(|| request.url.clone());
        Self {
            here,
            sections,
            account,
            notice,
            is_refused: request.refusal.is_some(),
            mistakes: worded.collect(),
        }
    }
}

#[derive(Template)]
#[template(path = "ui/layout.html")]
struct Layout<'a> {
    page: &'a Page,
    around: LayoutContext,
    assets: &'a Assets,
    base: String,
}
