//! An API's scopes. A scope's name may hold any character, so it goes in the query.

use axum::Router;
use axum::routing::get;

use super::{managed, managed_page, managed_place};
use crate::domain::accounts::account::Role;
use crate::domain::apis::api::Api;
use crate::domain::apis::scope::{Scope, ScopeName, ScopeSettings};
use crate::domain::values::settings::Group;
use crate::http::App;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{Reply, Stop, reworded};
use crate::http::portal::pages::api::scope_terms;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::apis::edit::ScopeEdit;
use crate::service::shared::error::{Error, Objection};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/scopes", get(list))
        .route("/publishing/apis/{api}/scopes/edit", get(edit_page).post(save))
        .route("/publishing/apis/{api}/scopes/delete", get(delete).post(delete))
}

/// None for a new one.
fn named<'a>(visit: &Visit, api: &'a Api) -> Result<Option<&'a Scope>, Stop> {
    let name = visit.query::<ScopeName>("name")?;
    Ok(name.map(|name| api.scope(&name).ok_or_else(|| Error::not_found("scope"))).transpose()?)
}

async fn list(visit: Visit) -> Reply {
    let offer = managed(&visit).await?;
    let at = |below| managed_place(&offer.api.slug, below);
    let rows = offer.api.scopes.iter().map(|scope| {
        let buttons = row([
            link(at("/scopes/edit").with("name", &scope.name), "Edit").button(),
            link(at("/scopes/delete").with("name", &scope.name), "Delete").danger(),
        ]);
        [captioned(code(&scope.name), &scope.description), scope_terms(scope), buttons]
    });
    let nothing = empty(
        "No scopes yet",
        "Add one, and then name it on the resources that not every token should reach.",
        None,
    );
    let scopes = card("Scopes")
        .action(link(at("/scopes/edit"), "New scope").primary())
        .with(Table::new(["Scope", "Granted to", ""], rows).or(nothing));
    managed_page(&visit, &offer).with(scopes).show()
}

async fn edit_page(visit: Visit) -> Reply {
    let api = managed(&visit).await?.api;
    let (old, back) = (named(&visit, &api)?, managed_place(&api.slug, "/scopes"));
    let scope = old.cloned().unwrap_or_default();
    let name = match visit.me()?.holds(&Role::publisher()) {
        true => Field::line("name", "Name").hint("No other API may have a scope of the same name."),
        false => Field::line("name", "Name")
            .value(format!("gk_{}_", api.slug))
            .hint(format!("It begins with gk_{}, since only a publisher chooses freely.", api.slug)),
    };
    let form = Form::new(&visit.place, "Save the scope")
        .cancel(&back)
        .fields(old.is_none().then(|| name.required()))
        .fields(form_settings::fields::<ScopeSettings>(&scope, Group::General));
    let title = old.map_or_else(|| "New scope".to_owned(), |old| old.name.to_string());
    Page::form(Section::Publishing, title, link(&back, &api.name), form.on(&visit)).show()
}

async fn save(visit: Visit) -> Reply {
    let (api, mut form) = (managed(&visit).await?.api, visit.reader());
    let (old, back) = (named(&visit, &api)?, managed_place(&api.slug, "/scopes"));
    let settings: ScopeSettings = form_settings::read(&mut form, &[Group::General]);
    let narrows = old.is_some_and(|old| {
        let keeps_roles = settings.roles.as_ref().is_none_or(|new| {
            new.is_empty() || (!old.roles.is_empty() && old.roles.iter().all(|role| new.contains(role)))
        });
        !keeps_roles || (settings.needs_approval == Some(true) && !old.needs_approval)
    });
    let name = old.map(|old| old.name.clone()).or_else(|| form.required("name"));
    let edit = ScopeEdit { name, settings };
    let input = form.checked(Some(edit))?;
    if narrows && api.status.is_callable() {
        let consequence = "Applications that do not meet the new terms lose the scope from this moment, also in the tokens that they have.";
        Question { title: "Narrow this scope?", consequence, yes: "Save the scope", back: &back }
            .ask(&visit)?;
    }
    let saved =
        visit.services().apis.replace_scope(visit.me()?, &api.slug, old.map(|old| &old.name), input).await;
    // The service names a field by its place in the list of scopes.
    let own_key = |key: String| key.rsplit('.').next().unwrap_or_default().to_owned();
    saved.map_err(|error| {
        reworded(error, |objection| Objection { key: objection.key.map(own_key), ..objection })
    })?;
    visit.done(&back, "The scope is saved.")
}

async fn delete(visit: Visit) -> Reply {
    let api = managed(&visit).await?.api;
    let (scope, back) =
        (named(&visit, &api)?.ok_or_else(|| Error::not_found("scope"))?, managed_place(&api.slug, "/scopes"));
    let consequence = "Tokens lose it from this moment, and every approval of it is forgotten.";
    Question { title: &format!("Delete {}?", scope.name), consequence, yes: "Delete the scope", back: &back }
        .ask(&visit)?;
    visit
        .services()
        .apis
        .replace_scope(visit.me()?, &api.slug, Some(&scope.name), visit.reader().input(None))
        .await?;
    visit.done(&back, "The scope is deleted.")
}
