//! Management, resource and integration keys.

use axum::Router;
use axum::routing::{get, post};

use super::account::account_page;
use super::key_pairs::{rotation, rotation_page};
use crate::domain::accounts::api_key::{ApiKey, ApiKeyKind as Kind, ApiKeyStatus as Status};
use crate::domain::values::id::{AccountId, ApiKeyId};
use crate::domain::values::text::Secret;
use crate::http::App;
use crate::http::portal::form_data::Reader;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::accounts::api_keys::{ApiKeyFilter, Expiry, NewApiKey};
use crate::service::shared::error::Error;
use crate::service::shared::related::Related;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/account/keys", get(own_keys))
        .route("/account/keys/new/{kind}", get(new_page).post(create))
        .route("/keys/{key}", get(details))
        .route("/keys/{key}/renew", post(renew))
        .route("/keys/{key}/rotate", get(rotate_page).post(rotate))
        .route("/keys/{key}/revoke", get(revoke).post(revoke))
        .route("/keys/{key}/restore", post(restore))
        .route("/keys/{key}/delete", get(delete).post(delete))
}

pub fn key_place(id: ApiKeyId, below: &str) -> Place {
    Place::new(format!("keys/{id}{below}"))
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
pub async fn key_list(visit: &Visit, filter: &ApiKeyFilter, nothing: Html) -> Result<Html, Stop> {
    let paging = visit.paging(super::ROWS)?;
    let rows =
        visit.services().api_keys.list(visit.me()?, filter, &paging).await?.map_each(|key, related| {
            let organization =
                key.integration.as_ref().and_then(|(id, _)| related.organization(*id)).cloned();
            [
                captioned(link(key_place(key.id, ""), &key.name), organization.unwrap_or_default()),
                text(wording::label(key.kind)),
                badge(key.status(related.now)),
                expiry(&key),
            ]
        });
    let table =
        Table::new(["Key", "Kind", "Status", "Expires"], rows.items).or(no_match(visit).unwrap_or(nothing));
    Ok([table, pager(visit, &paging, rows.total)].into_iter().collect())
}

pub fn of_account(owner: AccountId) -> ApiKeyFilter {
    ApiKeyFilter { kind: None, owner: Some(owner) }
}

async fn own_keys(visit: Visit) -> Reply {
    let nothing = empty(
        "No keys yet",
        "Make a resource key to call APIs as yourself, or a management key for your scripts.",
        None,
    );
    let keys = card("Keys")
        .lead("A resource key calls APIs as you. A management key does what you can do here, from a script.")
        .action(link("account/keys/new/resource", "New resource key").primary())
        .action(link("account/keys/new/management", "New management key").button());
    account_page(&visit)
        .with(keys.with(key_list(&visit, &of_account(visit.me()?.account.id), nothing).await?))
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

pub fn read_expiry(form: &mut Reader<'_>) -> Expiry {
    match form.clearable("validity") {
        Some(None) => Expiry { expires_at: Some(None), validity: None },
        span => Expiry { expires_at: None, validity: span.flatten() },
    }
}

fn personal_kind(visit: &Visit) -> Result<Kind, Stop> {
    visit.me()?;
    Ok(Some(visit.part::<Kind>("kind")?)
        .filter(|kind| kind.is_personal())
        .ok_or_else(|| Error::not_found("page"))?)
}

async fn new_page(visit: Visit) -> Reply {
    let kind = personal_kind(&visit)?;
    let name = Field::line("name", "Name").required().hint("What it is for, so that you know it again.");
    let form =
        Form::new(&visit.place, "Create the key").fields([name, expiry_field(kind)]).cancel("account/keys");
    Page::form(Section::Account, format!("New {kind} key"), link("account/keys", "Keys"), form.on(&visit))
        .lead(usage(kind))
        .show()
}

async fn create(visit: Visit) -> Reply {
    let (kind, mut form) = (personal_kind(&visit)?, visit.reader());
    let new = NewApiKey {
        kind: Some(kind),
        name: form.required("name"),
        expiry: read_expiry(&mut form),
        ..NewApiKey::default()
    };
    let (key, _) = visit.services().api_keys.create(visit.me()?, form.input(new)).await?;
    visit.done(&key_place(key.into_value().id, ""), "The key is created.")
}

async fn key(visit: &Visit) -> Result<(ApiKey, Related), Stop> {
    Ok(visit.services().api_keys.get(visit.me()?, visit.part("key")?).await?.into_parts())
}

/// The list that a key is in.
fn home(visit: &Visit, key: &ApiKey) -> (Section, String, &'static str) {
    match key.owner.filter(|owner| visit.viewer().is_some_and(|me| me.account.id != *owner)) {
        _ if key.kind == Kind::Integration => {
            (Section::Administration, "admin/integration-keys".to_owned(), "Integration keys")
        }
        Some(other) => (Section::Administration, format!("admin/accounts/{other}"), "Its account"),
        None => (Section::Account, "account/keys".to_owned(), "Keys"),
    }
}

async fn details(visit: Visit) -> Reply {
    let (key, related) = key(&visit).await?;
    let (status, (section, home, home_name), at) =
        (key.status(related.now), home(&visit, &key), |below| key_place(key.id, below));
    let value = match visit.services().api_keys.reveal(visit.me()?, key.id).await {
        Ok((_, value)) => secret("the key", value.expose()),
        Err(Error::Refused(objections)) => muted(format!("Not shown: {}.", objections[0].message)),
        Err(other) => return Err(other.into()),
    };
    let mut known = vec![
        ("Key", value),
        ("Status", badge(status)),
        ("Created", time(key.stamps.created_at)),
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
        Status::Revoked => vec![Form::button(at("/restore"), "Restore").on(&visit)],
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
                .with(form.on(&visit)),
        );
    }
    page.with(
        card("Delete")
            .lead("Unlike revoking, this cannot be undone.")
            .action(link(at("/delete"), "Delete the key").danger()),
    )
    .show()
}

async fn renew(visit: Visit) -> Reply {
    let (id, mut form) = (visit.part("key")?, visit.reader());
    let expiry = read_expiry(&mut form);
    visit.services().api_keys.renew(visit.me()?, id, form.input(expiry)).await?;
    visit.done(&key_place(id, ""), "The key is renewed.")
}

async fn rotate_page(visit: Visit) -> Reply {
    let (key, _) = key(&visit).await?;
    rotation_page(
        &visit,
        "key",
        &format!("You get a new key with the same rights as {}.", key.name),
        &key_place(key.id, ""),
    )
}

async fn rotate(visit: Visit) -> Reply {
    let (new, _) =
        visit.services().api_keys.rotate(visit.me()?, visit.part("key")?, rotation(&visit)).await?;
    visit.done(
        &key_place(new.into_value().id, ""),
        "This is the new key. Give it to whatever used the old one.",
    )
}

async fn revoke(visit: Visit) -> Reply {
    let (key, _) = key(&visit).await?;
    let (back, consequence) = (
        key_place(key.id, ""),
        "Whatever uses this key is refused from this moment. You can restore it later.",
    );
    Question { title: &format!("Revoke {}?", key.name), consequence, yes: "Revoke the key", back: &back }
        .ask(&visit)?;
    visit.services().api_keys.revoke(visit.me()?, key.id).await?;
    visit.done(&back, "The key is revoked.")
}

async fn restore(visit: Visit) -> Reply {
    let id = visit.part("key")?;
    visit.services().api_keys.restore(visit.me()?, id).await?;
    visit.done(&key_place(id, ""), "The key is restored.")
}

async fn delete(visit: Visit) -> Reply {
    let (key, _) = key(&visit).await?;
    let consequence = "Whatever uses this key is refused from this moment. This cannot be undone.";
    Question {
        title: &format!("Delete {}?", key.name),
        consequence,
        yes: "Delete the key",
        back: &key_place(key.id, ""),
    }
    .ask(&visit)?;
    visit.services().api_keys.delete(visit.me()?, key.id).await?;
    visit.done(&Place::new(home(&visit, &key).1), "The key is deleted.")
}
