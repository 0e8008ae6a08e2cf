//! Management, resource and integration keys.

use axum::Router;

use super::own::account_page;
use crate::domain::accounts::{ApiKey, ApiKeyKind as Kind, ApiKeyStatus as Status};
use crate::domain::values::{AccountId, ApiKeyId, Secret};
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::ROWS;
use crate::http::portal::pages::applications::key_pairs::{rotation, rotation_page};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::accounts::api_keys::{ApiKeyFilter, Expiry, NewApiKey};
use crate::service::shared::{Error, Related};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/account/keys", get(own_keys))
        .route("/account/keys/new/{kind}", get_and_post(new_page, create))
        .route("/keys/{key}", get(details))
        .route("/keys/{key}/renew", post(renew))
        .route("/keys/{key}/rotate", get_and_post(rotate_page, rotate))
        .route("/keys/{key}/revoke", confirmed(revoke))
        .route("/keys/{key}/restore", post(restore))
        .route("/keys/{key}/delete", confirmed(delete))
}

pub fn key_url(id: ApiKeyId, below: &str) -> PortalUrl {
    PortalUrl::new(format!("keys/{id}{below}"))
}

fn expiry(key: &ApiKey) -> Html {
    key.expires_at.map_or_else(|| text("Never"), time)
}

fn usage(kind: Kind) -> &'static str {
    match kind {
        Kind::Management => {
            "It manages your applications and keys from a script. Send it as “Authorization: Token”, and then the key."
        }
        Kind::Integration => {
            "It lets another system manage an organization's APIs. That system signs in with it at /account/auth."
        }
        Kind::Resource | Kind::Subscription => {
            "It calls the APIs of your DefaultApplication, as you. Send it in X-API-Key."
        }
    }
}

/// The table and its pager.
pub async fn key_list(
    request: &PortalRequest,
    filter: &ApiKeyFilter,
    nothing: Html,
) -> Result<Html, PageError> {
    let paging = request.paging(ROWS)?;
    let rows = request.services().api_keys.list(request.actor()?, filter, &paging).await?.map_each(
        |key, related| {
            let organization =
                key.integration.as_ref().and_then(|(id, _)| related.organization(*id)).cloned();
            [
                captioned(link(key_url(key.id, ""), &key.name), organization.unwrap_or_default()),
                text(wording::label(key.kind)),
                badge(key.status(related.now)),
                expiry(&key),
            ]
        },
    );
    let table =
        Table::new(["Key", "Kind", "Status", "Expires"], rows.items).or(no_match(request).unwrap_or(nothing));
    Ok([table, pager(request, &paging, rows.total)].into_iter().collect())
}

pub fn of_account(owner: AccountId) -> ApiKeyFilter {
    ApiKeyFilter { kind: None, owner: Some(owner) }
}

async fn own_keys(request: PortalRequest) -> Reply {
    let nothing = empty(
        "No keys yet",
        "Make a resource key to call APIs as yourself, or a management key for your scripts.",
        None,
    );
    let keys = card("Keys")
        .lead("A resource key calls APIs as you. A management key does what you can do here, from a script.")
        .action(link("account/keys/new/resource", "New resource key").primary())
        .action(link("account/keys/new/management", "New management key").button());
    account_page(&request)
        .with(keys.with(key_list(&request, &of_account(request.actor()?.account.id), nothing).await?))
        .show()
}

pub fn expiry_field(kind: Kind) -> Field {
    let spans = [
        ("7.00:00:00", "In 7 days"),
        ("30.00:00:00", "In 30 days"),
        ("90.00:00:00", "In 90 days"),
        ("180.00:00:00", "In 180 days"),
    ];
    let longer =
        [("365.00:00:00", "In a year"), ("", "Never")].into_iter().filter(|_| kind != Kind::Resource);
    Field::select("validity", "Expires").options(spans).options(longer).value(if kind == Kind::Resource {
        "30.00:00:00"
    } else {
        "90.00:00:00"
    })
}

pub fn read_expiry(form: &mut FormReader<'_>) -> Expiry {
    match form.clearable("validity") {
        Some(None) => Expiry { expires_at: Some(None), validity: None },
        span => Expiry { expires_at: None, validity: span.flatten() },
    }
}

fn personal_kind(request: &PortalRequest) -> Result<Kind, PageError> {
    request.actor()?;
    Ok(Some(request.path_param::<Kind>("kind")?)
        .filter(|kind| kind.is_personal())
        .ok_or_else(|| Error::not_found("page"))?)
}

async fn new_page(request: PortalRequest) -> Reply {
    let kind = personal_kind(&request)?;
    let name = Field::line("name", "Name").required().hint("What it is for, so that you know it again.");
    let form =
        Form::new(&request.url, "Create the key").fields([name, expiry_field(kind)]).cancel("account/keys");
    Page::form(Section::Account, format!("New {kind} key"), link("account/keys", "Keys"), form.on(&request))
        .lead(usage(kind))
        .show()
}

async fn create(request: PortalRequest) -> Reply {
    let kind = personal_kind(&request)?;
    let mut form = request.form_reader();
    let new = NewApiKey {
        kind: Some(kind),
        name: form.required("name"),
        expiry: read_expiry(&mut form),
        ..NewApiKey::default()
    };
    let (key, _) = request.services().api_keys.create(request.actor()?, form.input(new)).await?;
    request.redirect_with_notice(&key_url(key.into_value().id, ""), "The key is created.")
}

async fn key(request: &PortalRequest) -> Result<(ApiKey, Related), PageError> {
    Ok(request.services().api_keys.get(request.actor()?, request.path_param("key")?).await?.into_parts())
}

/// The list that a key is in.
fn home(request: &PortalRequest, key: &ApiKey) -> (Section, String, &'static str) {
    match key.owner.filter(|owner| request.viewer().is_some_and(|actor| actor.account.id != *owner)) {
        _ if key.kind == Kind::Integration => {
            (Section::Administration, "admin/integration-keys".to_owned(), "Integration keys")
        }
        Some(other) => (Section::Administration, format!("admin/accounts/{other}"), "Its account"),
        None => (Section::Account, "account/keys".to_owned(), "Keys"),
    }
}

async fn details(request: PortalRequest) -> Reply {
    let (key, related) = key(&request).await?;
    let status = key.status(related.now);
    let (section, home, home_name) = home(&request, &key);
    let at = |below| key_url(key.id, below);
    let value = match request.services().api_keys.reveal(request.actor()?, key.id).await {
        Ok((_, value)) => secret("the key", value.expose()),
        Err(Error::Refused(field_errors)) => muted(format!("Not shown: {}.", field_errors[0].message)),
        Err(other) => return Err(other.into()),
    };
    let mut known = vec![
        ("Key", value),
        ("Status", badge(status)),
        ("Created", time(key.timestamps.created_at)),
        ("Expires", expiry(&key)),
    ];
    if let Some((organization, permissions)) = &key.integration {
        let sites = permissions
            .sites
            .as_ref()
            .map(|sites| wording::listed(sites.iter().filter_map(|id| Some(&related.api(*id)?.slug))));
        known.extend([
            ("Organization", related.organization(*organization).map(text).unwrap_or_default()),
            ("Roles", row(permissions.roles.iter().map(tag))),
            ("Modules", row(permissions.modules.iter().map(|module| tag(wording::label(*module))))),
            ("APIs", text(sites.unwrap_or_else(|| "All of the organization's".to_owned()))),
        ]);
    }
    let actions = match status {
        Status::Active => {
            vec![link(at("/rotate"), "Rotate").button(), link(at("/revoke"), "Revoke").danger()]
        }
        Status::Expired => Vec::new(),
        Status::Revoked => vec![Form::button(at("/restore"), "Restore").on(&request)],
    };
    let summary = actions
        .into_iter()
        .fold(card(format!("{} key", wording::label(key.kind))), Card::action)
        .lead(usage(key.kind));
    let mut page =
        Page::new(section, &key.name).under(link(home, home_name)).with(summary.with(facts(known)));
    if status != Status::Revoked {
        let form = Form::new(at("/renew"), "Renew").plain().field(expiry_field(key.kind));
        page = page.with(
            card("Renew")
                .lead("The key stays the same, and gets a new expiry that is counted from now.")
                .with(form.on(&request)),
        );
    }
    page.with(
        card("Delete")
            .lead("Unlike revoking, this cannot be undone.")
            .action(link(at("/delete"), "Delete the key").danger()),
    )
    .show()
}

async fn renew(request: PortalRequest) -> Reply {
    let id = request.path_param("key")?;
    let mut form = request.form_reader();
    let expiry = read_expiry(&mut form);
    request.services().api_keys.renew(request.actor()?, id, form.input(expiry)).await?;
    request.redirect_with_notice(&key_url(id, ""), "The key is renewed.")
}

async fn rotate_page(request: PortalRequest) -> Reply {
    let (key, _) = key(&request).await?;
    rotation_page(
        &request,
        "key",
        &format!("You get a new key with the same rights as {}.", key.name),
        &key_url(key.id, ""),
    )
}

async fn rotate(request: PortalRequest) -> Reply {
    let (new, _) = request
        .services()
        .api_keys
        .rotate(request.actor()?, request.path_param("key")?, rotation(&request))
        .await?;
    request.redirect_with_notice(
        &key_url(new.into_value().id, ""),
        "This is the new key. Give it to whatever used the old one.",
    )
}

async fn revoke(request: PortalRequest) -> Reply {
    let (key, _) = key(&request).await?;
    let back = key_url(key.id, "");
    let consequence = "Whatever uses this key is refused from this moment. You can restore it later.";
    Confirmation { title: &format!("Revoke {}?", key.name), consequence, yes: "Revoke the key", back: &back }
        .require(&request)?;
    request.services().api_keys.revoke(request.actor()?, key.id).await?;
    request.redirect_with_notice(&back, "The key is revoked.")
}

async fn restore(request: PortalRequest) -> Reply {
    let id = request.path_param("key")?;
    request.services().api_keys.restore(request.actor()?, id).await?;
    request.redirect_with_notice(&key_url(id, ""), "The key is restored.")
}

async fn delete(request: PortalRequest) -> Reply {
    let (key, _) = key(&request).await?;
    let consequence = "Whatever uses this key is refused from this moment. This cannot be undone.";
    Confirmation {
        title: &format!("Delete {}?", key.name),
        consequence,
        yes: "Delete the key",
        back: &key_url(key.id, ""),
    }
    .require(&request)?;
    request.services().api_keys.delete(request.actor()?, key.id).await?;
    request.redirect_with_notice(&PortalUrl::new(home(&request, &key).1), "The key is deleted.")
}
