//! Accounts, as an administrator manages them.

pub mod api_keys;
pub mod organizations;
pub mod own;
pub mod sign_in;

use secrecy::ExposeSecret;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{
    ItemResponse, Linked, Links, PageResponse, Reply, Times, created, item_response, no_content,
    page_response, texts, with_session,
};
use crate::domain::accounts::Account;
use crate::domain::values::{AccountId, Timestamp};
use crate::http::App;
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, List, Paging, bodies};
use crate::service::accounts::AccountEdit;
use crate::service::accounts::passwords::SentLink;
use crate::service::shared::Related;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_accounts, create_account))
        .routes(routes!(read_account, update_account, delete_account))
        .routes(routes!(reset_account))
}

bodies!(AccountEdit = "AccountInput");

impl Fields for AccountEdit {
    const READ_ONLY: &[&str] = &[
        "id",
        "has_password",
        "has_pin",
        "member_of",
        "admin_of",
        "password_link",
        "created_at",
        "updated_at",
    ];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("username", &mut self.username, "Unique without regard to case.");
        self.own.fields(visit);
        visit.optional(
            "secondary_ids",
            &mut self.secondary_ids,
            "Other systems' ids for it, which a gatekeeper can expose.",
        );
        visit.optional(
            "roles",
            &mut self.roles,
            "`admin`, `publisher`, or any label that scopes and APIs can ask for.",
        );
        visit.optional(
            "disabled",
            &mut self.disabled,
            "Shuts out the account, its keys and its applications.",
        );
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Account)]
pub struct AccountView {
    id: i64,
    username: String,
    display_name: Option<String>,
    email: Option<String>,
    secondary_ids: Vec<String>,
    roles: Vec<String>,
    disabled: bool,
    has_password: bool,
    /// False also while the PIN is disabled by wrong tries.
    has_pin: bool,
    /// The organizations of which it is a plain member.
    member_of: Vec<String>,
    admin_of: Vec<String>,
    /// Only when the account has just been made or reset.
    #[serde(skip_serializing_if = "Option::is_none")]
    password_link: Option<PasswordLink>,
    #[serde(flatten)]
    times: Times,
}

#[derive(Serialize, ToSchema)]
struct PasswordLink {
    /// Null if the link is mailed. Otherwise, pass it on yourself.
    url: Option<String>,
    expires_at: Timestamp,
}

impl AccountView {
    pub fn new(account: Account, related: &Related) -> Self {
        Self {
            id: account.id.0,
            username: account.username.to_string(),
            display_name: account.display_name.as_ref().map(ToString::to_string),
            email: account.email.as_ref().map(ToString::to_string),
            secondary_ids: texts(&account.secondary_ids),
            roles: texts(&account.roles),
            disabled: account.disabled,
            has_password: account.password.is_some(),
            has_pin: account.usable_pin().is_some(),
            member_of: texts(account.member_of.iter().filter_map(|id| related.organization(*id))),
            admin_of: texts(account.admin_of.iter().filter_map(|id| related.organization(*id))),
            password_link: None,
            times: account.timestamps.into(),
        }
    }

    fn with_link(self, SentLink { url, expires_at }: SentLink) -> Self {
        Self {
            password_link: Some(PasswordLink {
                url: url.map(|url| url.expose_secret().to_owned()),
                expires_at,
            }),
            ..self
        }
    }
}

impl Linked for AccountView {
    fn links(&self) -> Links {
        let id = self.id;
        Links(
            format!("/accounts/{id}"),
            vec![
                ("applications", format!("/applications?owner_id={id}")),
                ("api-keys", format!("/api-keys?owner_id={id}")),
            ],
        )
    }
}

/// List the accounts.
#[utoipa::path(get, path = "/accounts", params(Paging), responses((status = OK, body = PageResponse<AccountView>)))]
async fn list_accounts(auth: Authenticated, List(page, ()): List) -> Reply {
    page_response(auth.services().accounts.list(&auth.actor, &page).await?.map_each(AccountView::new), &page)
}

/// Invite someone: make an account, and a link that sets its password.
#[utoipa::path(post, path = "/accounts", request_body = AccountEdit, responses((status = CREATED, body = ItemResponse<AccountView>)))]
async fn create_account(auth: Authenticated, Body(input): Body<AccountEdit>) -> Reply {
    let (account, link) = auth.services().accounts.create(&auth.actor, input).await?;
    created(&auth, account.map(AccountView::new).with_link(link))
}

/// Read an account.
#[utoipa::path(get, path = "/accounts/{account}", responses((status = OK, body = ItemResponse<AccountView>)))]
async fn read_account(auth: Authenticated, Id(id): Id<AccountId>) -> Reply {
    item_response(&auth, auth.services().accounts.get(&auth.actor, id).await?.map(AccountView::new))
}

/// Change an account. A change of roles ends its sessions.
#[utoipa::path(method(put, patch), path = "/accounts/{account}", request_body = AccountEdit, responses((status = OK, body = ItemResponse<AccountView>)))]
async fn update_account(auth: Authenticated, Id(id): Id<AccountId>, Body(input): Body<AccountEdit>) -> Reply {
    let (account, session) = auth.services().accounts.update(&auth.actor, id, input).await?;
    with_session(session, item_response(&auth, account.map(AccountView::new)))
}

/// Delete an account, with its applications and keys.
#[utoipa::path(delete, path = "/accounts/{account}", responses((status = NO_CONTENT)))]
async fn delete_account(auth: Authenticated, Id(id): Id<AccountId>) -> Reply {
    auth.services().accounts.delete(&auth.actor, id).await?;
    no_content()
}

/// End an account's password, PIN and sessions, and make a link that sets a new password.
#[utoipa::path(post, path = "/accounts/{account}/reset", responses((status = OK, body = ItemResponse<AccountView>)))]
async fn reset_account(auth: Authenticated, Id(id): Id<AccountId>) -> Reply {
    let (account, link) = auth.services().accounts.reset(&auth.actor, id).await?;
    item_response(&auth, account.map(AccountView::new).with_link(link))
}
