//! One's own account: its details, its password and its PIN.

use axum::Router;

use super::sign_in::new_password;
use crate::domain::accounts::Account;
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::page_error::Reply;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::accounts::OwnAccountEdit;
use crate::service::accounts::passwords::NewSecret;

const SECURITY: &str = "account/security";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/account", get_and_post(details, update))
        .route("/account/security", get(security))
        .route("/account/password", post(change_password))
        .route("/account/pin", post(set_pin))
        .route("/account/pin/remove", confirmed(remove_pin))
}

pub fn account_page(request: &PortalRequest) -> Page {
    let tabs = [
        ("account", "Details"),
        (SECURITY, "Password and PIN"),
        ("account/keys", "Keys"),
        ("account/activity", "Activity"),
    ];
    Page::new(Section::Account, "Account").tabs(request, tabs.map(|(place, label)| (place.to_owned(), label)))
}

pub fn own_fields(account: &Account) -> [Field; 2] {
    [
        Field::line("display_name", "Display name")
            .values(&account.display_name)
            .hint("All that other users see of the account."),
        Field::typed("email", "Mail address", "email", "off")
            .values(&account.email)
            .hint("For password links, if the username is not one."),
    ]
}

pub fn read_own(form: &mut FormReader<'_>) -> OwnAccountEdit {
    OwnAccountEdit { display_name: form.clearable("display_name"), email: form.clearable("email") }
}

async fn details(request: PortalRequest) -> Reply {
    let account = &request.actor()?.account;
    let known = facts([
        ("Username", text(&account.username)),
        ("Account number", text(account.id)),
        ("Roles", if account.roles.is_empty() { muted("None") } else { row(account.roles.iter().map(tag)) }),
    ]);
    let form = Form::new("account", "Save").fields(own_fields(account));
    account_page(&request).with(card("Details").with(known).with(form.on(&request))).show()
}

async fn update(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = read_own(&mut form);
    request.services().accounts.update_own(request.actor()?, form.input(edit)).await?;
    request.redirect_with_notice(&PortalUrl::new("account"), "Your details are saved.")
}

async fn security(request: PortalRequest) -> Reply {
    let account = &request.actor()?.account;
    let current = || Field::password("current_password", "Current password", "current-password").required();
    let password =
        Form::new("account/password", "Change the password").field(current()).fields(new_password());
    let pin = Form::new("account/pin", if account.pin.is_some() { "Change the PIN" } else { "Set a PIN" })
        .plain()
        .fields([
            current(),
            Field::password("pin", "New PIN", "new-password").required().hint("6 to 32 digits."),
            Field::password("again", "The same again", "new-password").required(),
        ]);
    let mut pin = card("PIN")
        .lead("A PIN signs you in too, but cannot change your password or show a management key.")
        .with(pin.on(&request));
    if account.pin.is_some() {
        pin = pin.action(link("account/pin/remove", "Remove the PIN").danger());
    }
    let password = card("Password")
        .lead("Changing it, or the PIN, signs you out everywhere else.")
        .with(password.on(&request));
    account_page(&request).with(password).with(pin).show()
}

async fn change_password(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let secret =
        NewSecret { current_password: form.required("current_password"), new: form.repeated("password") };
    let session = request
        .services()
        .accounts
        .change_password(request.actor()?, form.input(secret), request.address())
        .await?;
    request.with_session(
        session,
        request.redirect_with_notice(&PortalUrl::new(SECURITY), "Your password is changed.")?,
    )
}

async fn set_pin(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let secret = NewSecret { current_password: form.required("current_password"), new: form.repeated("pin") };
    let session =
        request.services().accounts.set_pin(request.actor()?, form.input(secret), request.address()).await?;
    request
        .with_session(session, request.redirect_with_notice(&PortalUrl::new(SECURITY), "Your PIN is set.")?)
}

async fn remove_pin(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let back = PortalUrl::new(SECURITY);
    let consequence = "You can then sign in only with your password, and you are signed out everywhere else.";
    Confirmation { title: "Remove your PIN?", consequence, yes: "Remove the PIN", back: &back }
        .require(&request)?;
    request.with_session(
        request.services().accounts.remove_pin(actor).await?,
        request.redirect_with_notice(&back, "Your PIN is removed.")?,
    )
}
