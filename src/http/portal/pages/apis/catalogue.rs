//! The front page: the APIs that the viewer may see.

use askama::Template;
use axum::Router;

use super::overview::{logo, rating};
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get;
use crate::http::portal::ui::{self, Html, Page, Section, empty, link, no_match, pager, search_box};
use crate::service::apis::listings::{ApiListing, ListingFilter};

const CARDS: u32 = 24;

pub fn routes() -> Router<App> {
    Router::new().route("/portal", get(catalogue)).route("/portal/", get(catalogue))
}

#[derive(Template)]
#[template(path = "pages/catalogue.html")]
struct Cards {
    listings: Vec<ApiListing>,
}

async fn catalogue(request: PortalRequest) -> Reply {
    let paging = request.paging(CARDS)?;
    let found = request.services().apis.listings(request.viewer(), ListingFilter::Callable, &paging).await?;
    let (lead, nothing) = match request.viewer() {
        Some(_) => (
            "Choose an API, subscribe with one of your applications, and try it in the console.",
            empty(
                "No API is published yet",
                "Publish the first one, by a form or from an OpenAPI file.",
                Some(link("publishing", "Publish an API").primary()),
            ),
        ),
        None => (
            "These are open to everyone. Sign in to subscribe, and to see those that your account is offered.",
            empty(
                "No API is open to everyone",
                "Sign in to see those that your account is offered.",
                Some(link("sign-in", "Sign in").primary()),
            ),
        ),
    };
    let cards: Html = if found.items.is_empty() {
        no_match(&request).unwrap_or(nothing)
    } else {
        Cards { listings: found.items }.into()
    };
    Page::new(Section::Catalogue, "APIs")
        .lead(lead)
        .action(search_box(&request, "Search the APIs", &[]))
        .with(cards)
        .with(pager(&request, &paging, found.total))
        .show()
}
