//! Organizations and their members.

use axum::Router;

use super::admin_page;
use crate::domain::accounts::{Organization, OrganizationSlug};
use crate::domain::values::AccountId;
use crate::http::App;
use crate::http::portal::page_error::{PageError, Reply, reworded};
use crate::http::portal::pages::ROWS;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::accounts::organizations::{Member, MemberEdit, OrganizationEdit};
use crate::service::shared::{Code, Error, FieldError};

const LIST: &str = "admin/organizations";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/organizations", get_and_post(list, create))
        .route("/admin/organizations/{organization}", get_and_post(details, rename))
        .route("/admin/organizations/{organization}/delete", confirmed(delete))
        .route("/admin/organizations/{organization}/members", post(add_member))
        .route("/admin/organizations/{organization}/members/{account}", post(change_member))
        .route("/admin/organizations/{organization}/members/{account}/remove", confirmed(remove_member))
}

fn place(slug: &OrganizationSlug, below: &str) -> PortalUrl {
    PortalUrl::new(format!("{LIST}/{slug}{below}"))
}

async fn organization(request: &PortalRequest) -> Result<Organization, PageError> {
    Ok(request.services().organizations.get(request.actor()?, &request.path_param("organization")?).await?)
}

async fn list(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let paging = request.paging(ROWS)?;
    let rows = request.services().organizations.list(actor, &paging).await?.map(|found| {
        [
            link(place(&found.slug, ""), &found.name).into(),
            code(&found.slug),
            time(found.timestamps.created_at),
        ]
    });
    let advice = if actor.is_admin() {
        "Make one, so that several people can manage the same APIs and applications."
    } else {
        "Ask one's administrator to add you."
    };
    let table = Table::new(["Organization", "Id", "Created"], rows.items)
        .or(no_match(&request).unwrap_or_else(|| empty("No organizations yet", advice, None)));
    let main = element(
        "div",
        "stack",
        [search_box(&request, "Search the organizations", &[]), table, pager(&request, &paging, rows.total)],
    );
    if !actor.is_admin() {
        return admin_page(&request)?.with(main).show();
    }
    let fields = [
        Field::line("name", "Name").required(),
        Field::line("id", "Id").required().hint("Letters, digits and hyphens. It never changes."),
    ];
    let new = card("New organization").with(Form::new(LIST, "Create it").fields(fields).on(&request));
    admin_page(&request)?
        .with(element("div", "columns", [main, element("div", "stack", [new.html()])]))
        .show()
}

async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = OrganizationEdit { id: form.required("id"), name: form.required("name"), portal: None };
    let made = request.services().organizations.create(request.actor()?, form.input(edit)).await?;
    request.redirect_with_notice(&place(&made.slug, ""), "The organization is created. Add its members.")
}

fn name(member: &Member) -> String {
    let username = member.username.as_ref().map(ToString::to_string);
    member
        .display_name
        .as_ref()
        .map(ToString::to_string)
        .or(username)
        .unwrap_or_else(|| wording::person(None))
}

async fn details(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let organization = organization(&request).await?;
    let paging = request.paging(ROWS)?;
    let at = |below: &str| place(&organization.slug, below);
    let administers = actor.authority.rank_over_organization(organization.id).is_some();
    let rows = request.services().organizations.list_members(actor, &organization.slug, &paging).await?.map(
        |member| {
            let own = at(&format!("/members/{}", member.account));
            let is_me = member.account == actor.account.id;
            let change = if member.is_admin {
                Form::button(&own, "Make member")
            } else {
                Form::button(&own, "Make administrator").hidden("admin", "on")
            };
            let remove = (administers || is_me)
                .then(|| link(format!("{own}/remove"), if is_me { "Leave" } else { "Remove" }).danger());
            let buttons = row(administers.then(|| change.on(&request)).into_iter().chain(remove));
            [
                captioned(text(name(&member)), format!("Account {}", member.account)),
                text(if member.is_admin { "Administrator" } else { "Member" }),
                buttons,
            ]
        },
    );
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty("No members yet", "Add one as an administrator, who can then add the others.", None)
    });
    let members = card("Members")
        .with(Table::new(["Member", "Standing", ""], rows.items).or(nothing))
        .with(pager(&request, &paging, rows.total));
    let page =
        Page::new(Section::Administration, &organization.name).under(link(LIST, "Organizations")).lead(
            "Its administrators manage all of its APIs and applications. A member can put their own in it.",
        );
    if !administers {
        return page.with(members).show();
    }

    let hint = if actor.is_admin() {
        "A username, or an account number."
    } else {
        "The number that their Account page shows."
    };
    let add = Form::new(at("/members"), "Add").fields([
        Field::line("account", "Account").required().hint(hint),
        Field::flag("admin", "As an administrator", false),
    ]);
    let rename = Form::new(at(""), "Rename")
        .plain()
        .field(Field::line("name", "Name").required().value(&organization.name));
    let settings = actor
        .is_admin()
        .then(|| link(at("/delete"), "Delete").danger())
        .into_iter()
        .fold(card("Settings"), Card::action);
    let aside =
        [card("Add a member").with(add.on(&request)).html(), settings.with(rename.on(&request)).html()];
    page.with(element(
        "div",
        "columns",
        [element("div", "stack", [members.html()]), element("div", "stack", aside)],
    ))
    .show()
}

async fn rename(request: PortalRequest) -> Reply {
    let slug = request.path_param("organization")?;
    let mut form = request.form_reader();
    let edit = OrganizationEdit { name: form.required("name"), ..OrganizationEdit::default() };
    request.services().organizations.update(request.actor()?, &slug, form.input(edit)).await?;
    request.redirect_with_notice(&place(&slug, ""), "The organization is renamed.")
}

async fn delete(request: PortalRequest) -> Reply {
    let Organization { slug, name, .. } = organization(&request).await?;
    let consequence = "Its integration keys stop working at once, and its members leave it. It can go only while it has no APIs or applications.";
    Confirmation {
        title: &format!("Delete {name}?"),
        consequence,
        yes: "Delete the organization",
        back: &place(&slug, ""),
    }
    .require(&request)?;
    request.services().organizations.delete(request.actor()?, &slug).await?;
    request.redirect_with_notice(&PortalUrl::new(LIST), "The organization is deleted.")
}

async fn set_member(
    request: &PortalRequest,
    slug: &OrganizationSlug,
    id: AccountId,
) -> Result<Member, Error> {
    let form = request.form_reader();
    let actor = request.viewer().ok_or_else(Error::unauthenticated)?;
    let edit = MemberEdit { admin: Some(form.flag("admin")) };
    request.services().organizations.set_member(actor, slug, id, form.input(edit)).await
}

async fn add_member(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let slug = organization(&request).await?.slug;
    let typed = request.form_data().value("account").unwrap_or_default();
    let by_name = match typed.parse() {
        Ok(username) if actor.is_admin() => {
            request.services().accounts.find_by_username(actor, &username).await?
        }
        _ => None,
    };
    let id = by_name.or(typed.parse().ok()).unwrap_or_default();
    if request.services().organizations.get_member(actor, &slug, id).await.is_ok() {
        return Err(Error::at("account", Code::Taken, "is a member already").into());
    }
    let unknown = |field_error: FieldError| {
        if field_error.code == Code::NotFound {
            FieldError::at("account", Code::UnknownReference, "was not found")
        } else {
            field_error
        }
    };
    set_member(&request, &slug, id).await.map_err(|error| reworded(error, unknown))?;
    request.redirect_with_notice(&place(&slug, ""), "The member is added.")
}

async fn change_member(request: PortalRequest) -> Reply {
    let slug = request.path_param("organization")?;
    let member = request
        .services()
        .organizations
        .get_member(request.actor()?, &slug, request.path_param("account")?)
        .await?;
    let back = place(&slug, "");
    if member.is_admin && !request.form_reader().flag("admin") {
        let consequence = "They no longer manage the organization's APIs and applications, and the integration keys that they made stop working.";
        Confirmation {
            title: &format!("Make {} a plain member?", name(&member)),
            consequence,
            yes: "Make member",
            back: &back,
        }
        .require(&request)?;
    }
    set_member(&request, &slug, member.account).await?;
    request.redirect_with_notice(&back, "The member is saved.")
}

async fn remove_member(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let organization = organization(&request).await?;
    let member = request
        .services()
        .organizations
        .get_member(actor, &organization.slug, request.path_param("account")?)
        .await?;
    let back = place(&organization.slug, "");
    let consequence = "The account manages only what it owns from this moment, and any integration keys that it made here stop working.";
    Confirmation {
        title: &format!("Take {} out of {}?", name(&member), organization.name),
        consequence,
        yes: "Take out",
        back: &back,
    }
    .require(&request)?;
    request.services().organizations.remove_member(actor, &organization.slug, member.account).await?;
    request.redirect_with_notice(
        &if member.account == actor.account.id { PortalUrl::new(LIST) } else { back },
        "The member is taken out.",
    )
}
