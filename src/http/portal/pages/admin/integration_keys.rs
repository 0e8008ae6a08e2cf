//! Listing and making integration keys. Each one's own page is that of any key.

use axum::Router;

use super::admin_page;
use crate::domain::accounts::{ApiKeyKind, Module, Role};
use crate::domain::values::PageRequest;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::accounts::api_keys::{expiry_field, key_list, key_url, read_expiry};
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get, get_and_post};
use crate::http::portal::ui::*;
use crate::service::accounts::api_keys::{ApiKeyFilter, NewApiKey};

const LIST: &str = "admin/integration-keys";
const NEW: &str = "admin/integration-keys/new";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/integration-keys", get(list))
        .route("/admin/integration-keys/new", get_and_post(new_page, create))
}

async fn list(request: PortalRequest) -> Reply {
    let nothing = empty(
        "No integration keys yet",
        "Make one to let another system manage an organization's APIs and subscriptions.",
        None,
    );
    let keys =
        key_list(&request, &ApiKeyFilter { kind: Some(ApiKeyKind::Integration), owner: None }, nothing)
            .await?;
    admin_page(&request)?.action(link(NEW, "New integration key").primary()).with(keys).show()
}

async fn new_page(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let mut organizations =
        request.services().organizations.list(actor, &PageRequest::first(u32::MAX)).await?.items;
    organizations.retain(|found| actor.authority.rank_over_organization(found.id).is_some());
    let roles = [
        (Role::integration(), "Integration: reads, and changes profiles, subscriptions and keys"),
        (Role::publisher(), "Publisher: changes everything in its modules"),
    ];
    let form = Form::new(NEW, "Create the key").cancel(LIST).fields([
        Field::line("name", "Name").required(),
        Field::select("organization", "Organization")
            .options(organizations.iter().map(|found| (&found.slug, &found.name))),
        Field::boxes("roles", "Roles")
            .options(roles.into_iter().filter(|(role, _)| actor.account.may_give_a_key(role)))
            .value(Role::integration()),
        Field::boxes("modules", "Modules").choices::<Module>().hint("The areas that it may use."),
        Field::lines("sites", "Only these APIs", [""; 0])
            .hint("One id on each line. With none, it reaches all of the organization's."),
        expiry_field(ApiKeyKind::Integration),
    ]);
    let content = match organizations.is_empty() {
        true => empty(
            "You administer no organization",
            "An integration key belongs to one, so that comes first.",
            Some(link("admin/organizations", "Go to the organizations").primary()),
        ),
        false => form.on(&request),
    };
    Page::form(Section::Administration, "New integration key", link(LIST, "Integration keys"), content).show()
}

async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let new = NewApiKey {
        kind: Some(ApiKeyKind::Integration),
        name: form.required("name"),
        owner: None,
        expiry: read_expiry(&mut form),
        organization: form.required("organization"),
        roles: form.list("roles"),
        modules: form.list("modules"),
        sites: form.list("sites").map(|sites| Some(sites).filter(|sites| !sites.is_empty())),
    };
    let (key, _) = request.services().api_keys.create(request.actor()?, form.input(new)).await?;
    request.redirect_with_notice(&key_url(key.into_value().id, ""), "The key is created.")
}
