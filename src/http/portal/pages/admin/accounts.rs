//! Accounts and their roles.

use axum::Router;
use secrecy::ExposeSecret;

use super::admin_page;
use crate::domain::accounts::{Account, Role};
use crate::domain::values::{AccountId, PageRequest};
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::pages::ROWS;
use crate::http::portal::pages::accounts::api_keys::{key_list, of_account};
use crate::http::portal::pages::accounts::own::{own_fields, read_own};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post};
use crate::http::portal::ui::*;
use crate::service::accounts::AccountEdit;
use crate::service::accounts::passwords::SentLink;

const LIST: &str = "admin/accounts";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/accounts", get(list))
        .route("/admin/accounts/new", get_and_post(new_page, create))
        .route("/admin/accounts/{account}", get_and_post(details, update))
        .route("/admin/accounts/{account}/reset", confirmed(reset))
        .route("/admin/accounts/{account}/delete", confirmed(delete))
}

pub fn account_url(id: AccountId, below: &str) -> PortalUrl {
    PortalUrl::new(format!("{LIST}/{id}{below}"))
}

/// Refuses whoever may not list accounts, so that they are shown no form that would fail.
async fn check_access(request: &PortalRequest) -> Result<(), PageError> {
    Ok(request.services().accounts.list(request.actor()?, &PageRequest::first(1)).await.map(drop)?)
}

async fn account(request: &PortalRequest) -> Result<Account, PageError> {
    check_access(request).await?;
    Ok(request.services().accounts.get(request.actor()?, request.path_param("account")?).await?.into_value())
}

fn status(account: &Account) -> Html {
    let (class, label) = match account {
        Account { disabled: true, .. } => ("badge blocked", "Disabled"),
        Account { password: None, .. } => ("badge pending", "No password yet"),
        _ => ("badge active", "Active"),
    };
    element("span", class, [text(label)])
}

async fn list(request: PortalRequest) -> Reply {
    let paging = request.paging(ROWS)?;
    let rows =
        request.services().accounts.list(request.actor()?, &paging).await?.into_value().map(|account| {
            let name = captioned(
                link(account_url(account.id, ""), &account.username),
                account.display_name.clone().unwrap_or_default(),
            );
            [
                name,
                if account.roles.is_empty() { muted("None") } else { row(account.roles.iter().map(tag)) },
                status(&account),
                time(account.timestamps.created_at),
            ]
        });
    admin_page(&request)?
        .action(link("admin/accounts/new", "Invite someone").primary())
        .with(search_box(&request, "Search the accounts", &[]))
        .with(
            Table::new(["Account", "Roles", "Status", "Created"], rows.items)
                .or(no_match(&request).unwrap_or_default()),
        )
        .with(pager(&request, &paging, rows.total))
        .show()
}

fn fields(account: &Account) -> Vec<Field> {
    let known = [
        (Role::admin(), "Administrator: may do everything"),
        (Role::publisher(), "Publisher: chooses contexts and scope names"),
    ];
    let is_known = |role: &&Role| known.iter().any(|(known, _)| known == *role);
    let mut fields = vec![
        Field::line("username", "Username").required().value(&account.username).hint("Often a mail address."),
    ];
    fields.extend(own_fields(account));
    fields.extend([
        Field::boxes("standing", "Roles")
            .values(known.iter().map(|(role, _)| role).filter(|role| account.roles.contains(*role)))
            .options(known.clone()),
        Field::lines("roles", "Other roles", account.roles.iter().filter(|role| !is_known(role)))
            .hint("One on each line. An API or a scope can be kept for a role."),
    ]);
    fields
}

fn read(form: &mut FormReader<'_>) -> AccountEdit {
    let roles = form.list("roles").zip(form.list("standing")).map(|(others, known)| [others, known].concat());
    AccountEdit {
        username: form.required("username"),
        own: read_own(form),
        roles,
        disabled: Some(form.flag("disabled")),
        ..AccountEdit::default()
    }
}

async fn new_page(request: PortalRequest) -> Reply {
    check_access(&request).await?;
    let form = Form::new("admin/accounts/new", "Create the account")
        .fields(fields(&Account::default()))
        .cancel(LIST);
    Page::form(Section::Administration, "Invite someone", link(LIST, "Accounts"), form.on(&request))
        .lead("They get a link with which to choose a password.")
        .show()
}

async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = read(&mut form);
    let (account, sent) = request.services().accounts.create(request.actor()?, form.input(edit)).await?;
    drain_into(&request, &account.into_value(), &sent, "The account is created")
}

/// A link that cannot be mailed is shown this once.
fn drain_into(request: &PortalRequest, account: &Account, sent: &SentLink, title: &str) -> Reply {
    let next = account_url(account.id, "");
    let Some(url) = &sent.url else {
        return request.redirect_with_notice(
            &next,
            format!("{title}. A link to choose a password is on its way by mail."),
        );
    };
    let advice = format!(
        "No mail could be sent, so give {} this link yourself. It is shown only now, and works once, until {}.",
        account.username,
        wording::time(sent.expires_at)
    );
    let content = card("")
        .with(paragraph(advice))
        .with(copyable("the link", url.expose_secret()))
        .with(row([link(next, "Go on to the account").primary()]));
    Page::dialog(title).with(content).show()
}

async fn details(request: PortalRequest) -> Reply {
    let account = account(&request).await?;
    let at = |below| account_url(account.id, below);
    let form = Form::new(at(""), "Save").fields(fields(&account)).field(Field::flag(
        "disabled",
        "Disabled: shut out the account, its keys and its applications",
        account.disabled,
    ));
    let known = facts([
        ("Account number", text(account.id)),
        ("Status", status(&account)),
        ("Created", time(account.timestamps.created_at)),
    ]);
    let actions =
        row([link(at("/reset"), "Reset the password").danger(), link(at("/delete"), "Delete").danger()]);
    let keys = key_list(
        &request,
        &of_account(account.id),
        paragraph("It has none. Its holder makes them under Account."),
    )
    .await?;
    let main = element(
        "div",
        "stack",
        [card("Details").with(form.on(&request)).html(), card("Keys").with(keys).html()],
    );
    Page::new(Section::Administration, &account.username)
        .under(link(LIST, "Accounts"))
        .action(link(PortalUrl::new("admin/audit").with("actor", account.id), "Its changes").button())
        .with(element(
            "div",
            "columns",
            [main, element("div", "stack", [card("Access").with(known).with(actions).html()])],
        ))
        .show()
}

async fn update(request: PortalRequest) -> Reply {
    let account = account(&request).await?;
    let mut form = request.form_reader();
    let edit = read(&mut form);
    let back = account_url(account.id, "");
    let lost = wording::listed(
        account.roles.iter().filter(|role| edit.roles.as_ref().is_some_and(|kept| !kept.contains(role))),
    );
    let consequence = match edit.disabled == Some(true) && !account.disabled {
        true => Some("The account is signed out, and its keys and its applications' tokens are refused from this moment.".to_owned()),
        false => (!lost.is_empty()).then(|| format!("It loses {lost}. From this moment its applications are refused the scopes that need that.")),
    };
    let input = form.checked(edit)?;
    if let Some(consequence) = &consequence {
        Confirmation {
            title: &format!("Save these changes to {}?", account.username),
            consequence,
            yes: "Save",
            back: &back,
        }
        .require(&request)?;
    }
    let (saved, session) = request.services().accounts.update(request.actor()?, account.id, input).await?;
    let has_stepped_down = account.id == request.actor()?.account.id && !saved.into_value().is_admin();
    request.with_session(
        session,
        request.redirect_with_notice(
            &if has_stepped_down { PortalUrl::default() } else { back },
            "The account is saved.",
        )?,
    )
}

async fn reset(request: PortalRequest) -> Reply {
    let account = account(&request).await?;
    let consequence = "The password and the PIN stop working at once, and the account is signed out. A link sets a new password. Its keys and tokens go on.";
    Confirmation {
        title: &format!("Reset the password of {}?", account.username),
        consequence,
        yes: "Reset the password",
        back: &account_url(account.id, ""),
    }
    .require(&request)?;
    let (_, sent) = request.services().accounts.reset(request.actor()?, account.id).await?;
    drain_into(&request, &account, &sent, "The password is reset")
}

async fn delete(request: PortalRequest) -> Reply {
    let account = account(&request).await?;
    let consequence = "Its applications, keys and tokens stop working at once, and are deleted with its posts and ratings. This cannot be undone.";
    Confirmation {
        title: &format!("Delete {}?", account.username),
        consequence,
        yes: "Delete the account",
        back: &account_url(account.id, ""),
    }
    .require(&request)?;
    request.services().accounts.delete(request.actor()?, account.id).await?;
    request.redirect_with_notice(&PortalUrl::new(LIST), "The account is deleted.")
}
