//! Listing and making integration keys. Each one's own page is that of any key.

use axum::Router;
use axum::routing::get;

use super::admin_page;
use crate::domain::accounts::access::Module;
use crate::domain::accounts::account::Role;
use crate::domain::accounts::api_key::ApiKeyKind;
use crate::domain::values::page::PageRequest;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::api_keys::{expiry_field, key_list, key_place, read_expiry};
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::accounts::api_keys::{ApiKeyFilter, NewApiKey};

const LIST: &str = "admin/integration-keys";
const NEW: &str = "admin/integration-keys/new";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/integration-keys", get(list))
        .route("/admin/integration-keys/new", get(new_page).post(create))
}

async fn list(visit: Visit) -> Reply {
    let nothing = empty(
        "No integration keys yet",
        "Make one to let another system manage an organization's APIs and subscriptions.",
        None,
    );
    let keys =
        key_list(&visit, &ApiKeyFilter { kind: Some(ApiKeyKind::Integration), owner: None }, nothing).await?;
    admin_page(&visit)?.action(link(NEW, "New integration key").primary()).with(keys).show()
}

async fn new_page(visit: Visit) -> Reply {
    let me = visit.me()?;
    let mut organizations =
        visit.services().organizations.list(me, &PageRequest::first(u32::MAX)).await?.items;
    organizations.retain(|found| me.reach.over_organization(found.id).is_some());
    let roles = [
        (Role::integration(), "Integration: reads, and changes profiles, subscriptions and keys"),
        (Role::publisher(), "Publisher: changes everything in its modules"),
    ];
    let form = Form::new(NEW, "Create the key").cancel(LIST).fields([
        Field::line("name", "Name").required(),
        Field::select("organization", "Organization")
            .options(organizations.iter().map(|found| (&found.slug, &found.name))),
        Field::boxes("roles", "Roles")
            .options(roles.into_iter().filter(|(role, _)| me.account.may_give_a_key(role)))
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
        false => form.on(&visit),
    };
    Page::form(Section::Administration, "New integration key", link(LIST, "Integration keys"), content).show()
}

async fn create(visit: Visit) -> Reply {
    let mut form = visit.reader();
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
    let (key, _) = visit.services().api_keys.create(visit.me()?, form.input(new)).await?;
    visit.done(&key_place(key.into_value().id, ""), "The key is created.")
}
