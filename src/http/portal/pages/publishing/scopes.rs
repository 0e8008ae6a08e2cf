//! An API's scopes. A scope's name may hold any character, so it goes in the query.

use axum::Router;

use super::{managed_listing, managed_page, managed_url};
use crate::domain::accounts::Role;
use crate::domain::apis::{Api, Scope, ScopeGroup, ScopeName, ScopeSettings};
use crate::http::App;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{PageError, Reply, reworded};
use crate::http::portal::pages::apis::overview::scope_terms;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post};
use crate::http::portal::ui::*;
use crate::service::apis::edit::ScopeEdit;
use crate::service::shared::{Error, FieldError};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/scopes", get(list))
        .route("/publishing/apis/{api}/scopes/edit", get_and_post(edit_page, save))
        .route("/publishing/apis/{api}/scopes/delete", confirmed(delete))
}

/// None for a new one.
fn named<'a>(request: &PortalRequest, api: &'a Api) -> Result<Option<&'a Scope>, PageError> {
    let name = request.query::<ScopeName>("name")?;
    Ok(name.map(|name| api.scope(&name).ok_or_else(|| Error::not_found("scope"))).transpose()?)
}

async fn list(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let at = |below| managed_url(&listing.api.slug, below);
    let rows = listing.api.scopes.iter().map(|scope| {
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
    managed_page(&request, &listing).with(scopes).show()
}

async fn edit_page(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let old = named(&request, &api)?;
    let back = managed_url(&api.slug, "/scopes");
    let scope = old.cloned().unwrap_or_default();
    let name = match request.actor()?.has_role(&Role::publisher()) {
        true => Field::line("name", "Name")
            .hint("Another API may have a scope of the same name. Each is granted by itself."),
        false => Field::line("name", "Name")
            .value(format!("gk_{}_", api.slug))
            .hint(format!("It begins with gk_{}, since only a publisher chooses freely.", api.slug)),
    };
    let form = Form::new(&request.url, "Save the scope")
        .cancel(&back)
        .fields(old.is_none().then(|| name.required()))
        .fields(form_settings::fields::<ScopeSettings>(&scope, ScopeGroup::General));
    let title = old.map_or_else(|| "New scope".to_owned(), |old| old.name.to_string());
    Page::form(Section::Publishing, title, link(&back, &api.name), form.on(&request)).show()
}

async fn save(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let old = named(&request, &api)?;
    let back = managed_url(&api.slug, "/scopes");
    let settings: ScopeSettings = form_settings::read(&mut form, &[ScopeGroup::General]);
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
        Confirmation { title: "Narrow this scope?", consequence, yes: "Save the scope", back: &back }
            .require(&request)?;
    }
    let saved = request
        .services()
        .apis
        .replace_scope(request.actor()?, &api.slug, old.map(|old| &old.name), input)
        .await;
    // The service names a field by its place in the list of scopes.
    let own_key = |key: String| key.rsplit('.').next().unwrap_or_default().to_owned();
    let outdated = saved.map_err(|error| {
        reworded(error, |field_error| FieldError { key: field_error.key.map(own_key), ..field_error })
    })?;
    request.redirect_with_notice(
        &back,
        format!("The scope is saved. {}", outdated.warning().unwrap_or_default()).trim(),
    )
}

async fn delete(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let scope = named(&request, &api)?.ok_or_else(|| Error::not_found("scope"))?;
    let back = managed_url(&api.slug, "/scopes");
    let consequence = "Tokens lose it from this moment, and every approval of it is forgotten.";
    Confirmation {
        title: &format!("Delete {}?", scope.name),
        consequence,
        yes: "Delete the scope",
        back: &back,
    }
    .require(&request)?;
    request
        .services()
        .apis
        .replace_scope(request.actor()?, &api.slug, Some(&scope.name), request.form_reader().input(None))
        .await?;
    request.redirect_with_notice(&back, "The scope is deleted.")
}
