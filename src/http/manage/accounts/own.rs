//! The caller's own account.

use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::AccountView;
use crate::domain::accounts::{Password, Pin};
use crate::http::App;
use crate::http::manage::envelope::{ItemResponse, Reply, item_response, no_content, with_session};
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, SenderAddress, bodies};
use crate::service::accounts::OwnAccountEdit;
use crate::service::accounts::passwords::NewSecret;

type NewPassword = NewSecret<Password>;
type NewPin = NewSecret<Pin>;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(read_own_account, update_own_account))
        .routes(routes!(change_password))
        .routes(routes!(set_pin, remove_pin))
}

bodies!(OwnAccountEdit = "OwnAccountInput", NewPassword = "NewPassword", NewPin = "NewPin");

impl Fields for OwnAccountEdit {
    const READ_ONLY: &[&str] = &[
        "id",
        "username",
        "secondary_ids",
        "roles",
        "disabled",
        "has_password",
        "has_pin",
        "member_of",
        "admin_of",
        "created_at",
        "updated_at",
    ];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("display_name", &mut self.display_name, "All that strangers see of the account.");
        visit.optional("email", &mut self.email, "Where mail goes, if not to the username.");
    }
}

impl Fields for NewPassword {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("current_password", &mut self.current_password, "");
        visit.required("password", &mut self.new, "");
    }
}

impl Fields for NewPin {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("current_password", &mut self.current_password, "");
        visit.required("pin", &mut self.new, "");
    }
}

/// Read your own account.
#[utoipa::path(get, path = "/account", responses((status = OK, body = ItemResponse<AccountView>)))]
async fn read_own_account(auth: Authenticated) -> Reply {
    item_response(
        &auth,
        auth.services().accounts.get(&auth.actor, auth.actor.account.id).await?.map(AccountView::new),
    )
}

/// Change your own display name and mail address.
#[utoipa::path(method(put, patch), path = "/account", request_body = OwnAccountEdit, responses((status = OK, body = ItemResponse<AccountView>)))]
async fn update_own_account(auth: Authenticated, Body(input): Body<OwnAccountEdit>) -> Reply {
    item_response(&auth, auth.services().accounts.update_own(&auth.actor, input).await?.map(AccountView::new))
}

/// Change your password. Your sessions end, and the answer's Authorization header has a new one.
#[utoipa::path(put, path = "/account/password", request_body = NewPassword, responses((status = NO_CONTENT)))]
async fn change_password(
    auth: Authenticated,
    SenderAddress(address): SenderAddress,
    Body(input): Body<NewPassword>,
) -> Reply {
    with_session(auth.services().accounts.change_password(&auth.actor, input, address).await?, no_content())
}

/// Set your PIN. Your sessions end, and the answer's Authorization header has a new one.
#[utoipa::path(put, path = "/account/pin", request_body = NewPin, responses((status = NO_CONTENT)))]
async fn set_pin(
    auth: Authenticated,
    SenderAddress(address): SenderAddress,
    Body(input): Body<NewPin>,
) -> Reply {
    with_session(auth.services().accounts.set_pin(&auth.actor, input, address).await?, no_content())
}

/// Remove your PIN. If you had one your sessions end, and the answer's Authorization header has a new one.
#[utoipa::path(delete, path = "/account/pin", responses((status = NO_CONTENT)))]
async fn remove_pin(auth: Authenticated) -> Reply {
    with_session(auth.services().accounts.remove_pin(&auth.actor).await?, no_content())
}
