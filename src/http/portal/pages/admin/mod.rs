//! Administration, of the whole service or of an organization.

mod accounts;
mod audit;
mod integration_keys;
mod organizations;
mod signing_keys;

use axum::Router;

use crate::domain::accounts::Actor;
use crate::http::App;
use crate::http::portal::page_error::PageError;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::ui::{Page, Section};

pub fn routes() -> Router<App> {
    let parts = [
        accounts::routes(),
        audit::routes(),
        integration_keys::routes(),
        organizations::routes(),
        signing_keys::routes(),
    ];
    parts.into_iter().fold(Router::new(), Router::merge)
}

/// The tabs that would have something for the actor. The services decide what it may do.
pub fn administration(actor: &Actor) -> Vec<(&'static str, &'static str)> {
    let administers = actor.is_admin() || !actor.account.admin_of.is_empty();
    let tabs = [
        (actor.is_admin(), ("admin/accounts", "Accounts")),
        (administers || !actor.account.member_of.is_empty(), ("admin/organizations", "Organizations")),
        (administers, ("admin/integration-keys", "Integration keys")),
        (actor.is_admin(), ("admin/signing-keys", "Signing keys")),
        (administers, ("admin/audit", "Audit trail")),
    ];
    tabs.into_iter().filter_map(|(is_shown, tab)| is_shown.then_some(tab)).collect()
}

fn admin_page(request: &PortalRequest) -> Result<Page, PageError> {
    let tabs = administration(request.actor()?).into_iter().map(|(place, label)| (place.to_owned(), label));
    Ok(Page::new(Section::Administration, "Administration").tabs(request, tabs))
}
