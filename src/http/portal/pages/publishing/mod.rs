//! The APIs that one manages.

mod blocks;
mod details;
mod endpoints;
mod import;
mod profiles;
mod resources;
mod scopes;
mod versions;

use axum::Router;

use super::ROWS;
use super::apis::overview::{api_url, heading, rating};
use crate::domain::apis::{ApiSlug, ApiStatus};
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get;
use crate::http::portal::ui::*;
use crate::service::apis::edit::ApiEdit;
use crate::service::apis::listings::{ApiListing, ListingFilter};
use crate::service::shared::Input;

pub fn routes() -> Router<App> {
    let parts = [
        blocks::routes(),
        details::routes(),
        import::routes(),
        profiles::routes(),
        endpoints::routes(),
        resources::routes(),
        scopes::routes(),
        versions::routes(),
    ];
    parts.into_iter().fold(Router::new().route("/publishing", get(list)), Router::merge)
}

pub fn managed_url(api: &ApiSlug, below: &str) -> PortalUrl {
    PortalUrl::new(format!("publishing/apis/{api}{below}"))
}

pub async fn managed_listing(request: &PortalRequest) -> Result<ApiListing, PageError> {
    Ok(request.services().apis.managed_listing(request.actor()?, &request.path_param("api")?).await?)
}

pub fn publishing_page(request: &PortalRequest) -> Page {
    Page::new(Section::Publishing, "Publishing")
        .lead("Put an API behind the gateway, and decide who may call it.")
        .action(link("publishing/import", "Import an OpenAPI file").button())
        .action(link("publishing/new", "New API").primary())
        .tabs(
            request,
            [
                ("publishing".to_owned(), "Your APIs"),
                ("publishing/requests".to_owned(), "Requests"),
                ("publishing/unenforced".to_owned(), "Files to import again"),
            ],
        )
}

pub fn managed_page(request: &PortalRequest, listing: &ApiListing) -> Page {
    let api = &listing.api;
    let tabs = [
        ("", "Details"),
        ("/endpoints", "Endpoints"),
        ("/resources", "Resources"),
        ("/scopes", "Scopes"),
        ("/profiles", "Profiles"),
        ("/documentation", "Documentation"),
        ("/versions", "Versions"),
        ("/subscribers", "Subscribers"),
        ("/blocks", "Blocks"),
    ];
    let mut page = Page { heading: heading(listing), ..Page::new(Section::Publishing, &api.name) }
        .under(link("publishing", "Publishing"))
        .action(link(api_url(&api.slug, ""), "View its page").button())
        .action(link(managed_url(&api.slug, "/versions/new"), "New version").button())
        .tabs(request, tabs.map(|(below, label)| (managed_url(&api.slug, below).to_string(), label)));
    if api.status == ApiStatus::Created {
        page = page.action(Form::button(managed_url(&api.slug, "/publish"), "Publish").primary().on(request));
    }
    if api.endpoints.is_empty() && api.builtin.is_none() && api.public_url.is_none() {
        let add = link(managed_url(&api.slug, "/endpoints"), "Add an endpoint").into();
        page = page.with(element(
            "p",
            "callout",
            [text("The gateway has nowhere to send this API's calls."), add],
        ));
    }
    page
}

async fn save(request: &PortalRequest, input: Input<ApiEdit>, tab: &str, notice: &str) -> Reply {
    let slug = request.path_param("api")?;
    request.services().apis.update(request.actor()?, &slug, input).await?;
    request.redirect_with_notice(&managed_url(&slug, tab), notice)
}

async fn list(request: PortalRequest) -> Reply {
    let paging = request.paging(ROWS)?;
    let rows =
        request.services().apis.listings(Some(request.actor()?), ListingFilter::Managed, &paging).await?.map(
            |listing| {
                let api = &listing.api;
                [
                    captioned(link(managed_url(&api.slug, ""), &api.name), &api.context),
                    text(&api.version),
                    badge(api.status),
                    rating(&listing.rating),
                ]
            },
        );
    let advice =
        "Make one by the form, or import an OpenAPI file, which brings its resources and scopes along.";
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty("You manage no API yet", advice, Some(link("publishing/new", "New API").primary()))
    });
    publishing_page(&request)
        .with(search_box(&request, "Search your APIs", &[]))
        .with(Table::new(["API", "Version", "Status", "Rating"], rows.items).or(nothing))
        .with(pager(&request, &paging, rows.total))
        .show()
}
