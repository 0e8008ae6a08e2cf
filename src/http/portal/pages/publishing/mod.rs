//! The APIs that one manages.

mod blocks;
mod details;
mod import;
mod profiles;
mod routing;
mod scopes;

use axum::Router;
use axum::routing::get;

use super::ROWS;
use super::api::{api_place, heading, rating};
use crate::domain::apis::api::{ApiSlug, ApiStatus};
use crate::http::App;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::apis::edit::ApiEdit;
use crate::service::apis::listings::{Offer, Shelf};
use crate::service::shared::validation::Input;

pub fn routes() -> Router<App> {
    let parts = [
        blocks::routes(),
        details::routes(),
        import::routes(),
        profiles::routes(),
        routing::routes(),
        scopes::routes(),
    ];
    parts.into_iter().fold(Router::new().route("/publishing", get(list)), Router::merge)
}

pub fn managed_place(api: &ApiSlug, below: &str) -> Place {
    Place::new(format!("publishing/apis/{api}{below}"))
}

pub async fn managed(visit: &Visit) -> Result<Offer, Stop> {
    Ok(visit.services().apis.managed_listing(visit.me()?, &visit.part("api")?).await?)
}

pub fn publishing_page(visit: &Visit) -> Page {
    Page::new(Section::Publishing, "Publishing")
        .lead("Put an API behind the gateway, and decide who may call it.")
        .action(link("publishing/import", "Import an OpenAPI file").button())
        .action(link("publishing/new", "New API").primary())
        .tabs(visit, [("publishing".to_owned(), "Your APIs"), ("publishing/requests".to_owned(), "Requests")])
}

pub fn managed_page(visit: &Visit, offer: &Offer) -> Page {
    let api = &offer.api;
    let tabs = [
        ("", "Details"),
        ("/endpoints", "Endpoints"),
        ("/resources", "Resources"),
        ("/scopes", "Scopes"),
        ("/profiles", "Profiles"),
        ("/documentation", "Documentation"),
        ("/subscribers", "Subscribers"),
        ("/blocks", "Blocks"),
    ];
    let mut page = Page { heading: heading(offer), ..Page::new(Section::Publishing, &api.name) }
        .under(link("publishing", "Publishing"))
        .action(link(api_place(&api.slug, ""), "View its page").button())
        .tabs(visit, tabs.map(|(below, label)| (managed_place(&api.slug, below).to_string(), label)));
    if api.status == ApiStatus::Created {
        page = page.action(Form::button(managed_place(&api.slug, "/publish"), "Publish").primary().on(visit));
    }
    if api.endpoints.is_empty() && api.builtin.is_none() && api.public_url.is_none() {
        let add = link(managed_place(&api.slug, "/endpoints"), "Add an endpoint").into();
        page = page.with(element(
            "p",
            "callout",
            [text("The gateway has nowhere to send this API's calls."), add],
        ));
    }
    page
}

async fn save(visit: &Visit, input: Input<ApiEdit>, tab: &str, notice: &str) -> Reply {
    let slug = visit.part("api")?;
    visit.services().apis.update(visit.me()?, &slug, input).await?;
    visit.done(&managed_place(&slug, tab), notice)
}

async fn list(visit: Visit) -> Reply {
    let paging = visit.paging(ROWS)?;
    let rows =
        visit.services().apis.listings(Some(visit.me()?), Shelf::Managed, &paging).await?.map(|offer| {
            let api = &offer.api;
            [
                captioned(link(managed_place(&api.slug, ""), &api.name), &api.context),
                text(&api.version),
                badge(api.status),
                rating(&offer.rating),
            ]
        });
    let advice =
        "Make one by the form, or import an OpenAPI file, which brings its resources and scopes along.";
    let nothing = no_match(&visit).unwrap_or_else(|| {
        empty("You manage no API yet", advice, Some(link("publishing/new", "New API").primary()))
    });
    publishing_page(&visit)
        .with(search_box(&visit, "Search your APIs", &[]))
        .with(Table::new(["API", "Version", "Status", "Rating"], rows.items).or(nothing))
        .with(pager(&visit, &paging, rows.total))
        .show()
}
