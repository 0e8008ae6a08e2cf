//! Organizations and their members.

use axum::Router;
use axum::routing::{get, post};

use super::admin_page;
use crate::domain::accounts::account::{Organization, OrganizationSlug};
use crate::domain::values::id::AccountId;
use crate::http::App;
use crate::http::portal::page_error::{Reply, Stop, reworded};
use crate::http::portal::pages::ROWS;
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::accounts::organizations::{Member, MemberEdit, OrganizationEdit};
use crate::service::shared::error::{Code, Error, Objection};

const LIST: &str = "admin/organizations";

pub fn routes() -> Router<App> {
    Router::new()
        .route("/admin/organizations", get(list).post(create))
        .route("/admin/organizations/{organization}", get(details).post(rename))
        .route("/admin/organizations/{organization}/delete", get(delete).post(delete))
        .route("/admin/organizations/{organization}/members", post(add_member))
        .route("/admin/organizations/{organization}/members/{account}", post(change_member))
        .route(
            "/admin/organizations/{organization}/members/{account}/remove",
            get(remove_member).post(remove_member),
        )
}

fn place(slug: &OrganizationSlug, below: &str) -> Place {
    Place::new(format!("{LIST}/{slug}{below}"))
}

async fn organization(visit: &Visit) -> Result<Organization, Stop> {
    Ok(visit.services().organizations.get(visit.me()?, &visit.part("organization")?).await?)
}

async fn list(visit: Visit) -> Reply {
    let (me, paging) = (visit.me()?, visit.paging(ROWS)?);
    let rows = visit.services().organizations.list(me, &paging).await?.map(|found| {
        [link(place(&found.slug, ""), &found.name).into(), code(&found.slug), time(found.stamps.created_at)]
    });
    let advice = if me.is_admin() {
        "Make one, so that several people can manage the same APIs and applications."
    } else {
        "Ask one's administrator to add you."
    };
    let table = Table::new(["Organization", "Id", "Created"], rows.items)
        .or(no_match(&visit).unwrap_or_else(|| empty("No organizations yet", advice, None)));
    let main = element(
        "div",
        "stack",
        [search_box(&visit, "Search the organizations", &[]), table, pager(&visit, &paging, rows.total)],
    );
    if !me.is_admin() {
        return admin_page(&visit)?.with(main).show();
    }
    let fields = [
        Field::line("name", "Name").required(),
        Field::line("id", "Id").required().hint("Letters, digits and hyphens. It never changes."),
    ];
    let new = card("New organization").with(Form::new(LIST, "Create it").fields(fields).on(&visit));
    admin_page(&visit)?.with(element("div", "columns", [main, element("div", "stack", [new.html()])])).show()
}

async fn create(visit: Visit) -> Reply {
    let mut form = visit.reader();
    let edit = OrganizationEdit { id: form.required("id"), name: form.required("name"), portal: None };
    let made = visit.services().organizations.create(visit.me()?, form.input(edit)).await?;
    visit.done(&place(&made.slug, ""), "The organization is created. Add its members.")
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

async fn details(visit: Visit) -> Reply {
    let (me, organization, paging) = (visit.me()?, organization(&visit).await?, visit.paging(ROWS)?);
    let (at, administers) = (
        |below: &str| place(&organization.slug, below),
        me.reach.over_organization(organization.id).is_some(),
    );
    let rows =
        visit.services().organizations.list_members(me, &organization.slug, &paging).await?.map(|member| {
            let (own, is_me) = (at(&format!("/members/{}", member.account)), member.account == me.account.id);
            let change = if member.is_admin {
                Form::button(&own, "Make member")
            } else {
                Form::button(&own, "Make administrator").hidden("admin", "on")
            };
            let remove = (administers || is_me)
                .then(|| link(format!("{own}/remove"), if is_me { "Leave" } else { "Remove" }).danger());
            let buttons = row(administers.then(|| change.on(&visit)).into_iter().chain(remove));
            [
                captioned(text(name(&member)), format!("Account {}", member.account)),
                text(if member.is_admin { "Administrator" } else { "Member" }),
                buttons,
            ]
        });
    let nothing = no_match(&visit).unwrap_or_else(|| {
        empty("No members yet", "Add one as an administrator, who can then add the others.", None)
    });
    let members = card("Members")
        .with(Table::new(["Member", "Standing", ""], rows.items).or(nothing))
        .with(pager(&visit, &paging, rows.total));
    let page =
        Page::new(Section::Administration, &organization.name).under(link(LIST, "Organizations")).lead(
            "Its administrators manage all of its APIs and applications. A member can put their own in it.",
        );
    if !administers {
        return page.with(members).show();
    }

    let hint = if me.is_admin() {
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
    let settings = me
        .is_admin()
        .then(|| link(at("/delete"), "Delete").danger())
        .into_iter()
        .fold(card("Settings"), Card::action);
    let aside = [card("Add a member").with(add.on(&visit)).html(), settings.with(rename.on(&visit)).html()];
    page.with(element(
        "div",
        "columns",
        [element("div", "stack", [members.html()]), element("div", "stack", aside)],
    ))
    .show()
}

async fn rename(visit: Visit) -> Reply {
    let (slug, mut form) = (visit.part("organization")?, visit.reader());
    let edit = OrganizationEdit { name: form.required("name"), ..OrganizationEdit::default() };
    visit.services().organizations.update(visit.me()?, &slug, form.input(edit)).await?;
    visit.done(&place(&slug, ""), "The organization is renamed.")
}

async fn delete(visit: Visit) -> Reply {
    let Organization { slug, name, .. } = organization(&visit).await?;
    let consequence = "Its integration keys stop working at once, and its members leave it. It can go only while it has no APIs or applications.";
    Question {
        title: &format!("Delete {name}?"),
        consequence,
        yes: "Delete the organization",
        back: &place(&slug, ""),
    }
    .ask(&visit)?;
    visit.services().organizations.delete(visit.me()?, &slug).await?;
    visit.done(&Place::new(LIST), "The organization is deleted.")
}

async fn set_member(visit: &Visit, slug: &OrganizationSlug, id: AccountId) -> Result<Member, Error> {
    let (form, me) = (visit.reader(), visit.viewer().ok_or_else(Error::unauthenticated)?);
    let edit = MemberEdit { admin: Some(form.flag("admin")) };
    visit.services().organizations.set_member(me, slug, id, form.input(edit)).await
}

async fn add_member(visit: Visit) -> Reply {
    let (me, slug, typed) =
        (visit.me()?, organization(&visit).await?.slug, visit.sent().value("account").unwrap_or_default());
    let by_name = match typed.parse() {
        Ok(username) if me.is_admin() => visit.services().accounts.find_by_username(me, &username).await?,
        _ => None,
    };
    let id = by_name.or(typed.parse().ok()).unwrap_or_default();
    if visit.services().organizations.get_member(me, &slug, id).await.is_ok() {
        return Err(Error::at("account", Code::Taken, "is a member already").into());
    }
    let unknown = |objection: Objection| {
        if objection.code == Code::NotFound {
            Objection::at("account", Code::UnknownReference, "was not found")
        } else {
            objection
        }
    };
    set_member(&visit, &slug, id).await.map_err(|error| reworded(error, unknown))?;
    visit.done(&place(&slug, ""), "The member is added.")
}

async fn change_member(visit: Visit) -> Reply {
    let slug = visit.part("organization")?;
    let (member, back) = (
        visit.services().organizations.get_member(visit.me()?, &slug, visit.part("account")?).await?,
        place(&slug, ""),
    );
    if member.is_admin && !visit.reader().flag("admin") {
        let consequence = "They no longer manage the organization's APIs and applications, and the integration keys that they made stop working.";
        Question {
            title: &format!("Make {} a plain member?", name(&member)),
            consequence,
            yes: "Make member",
            back: &back,
        }
        .ask(&visit)?;
    }
    set_member(&visit, &slug, member.account).await?;
    visit.done(&back, "The member is saved.")
}

async fn remove_member(visit: Visit) -> Reply {
    let (me, organization) = (visit.me()?, organization(&visit).await?);
    let (member, back) = (
        visit.services().organizations.get_member(me, &organization.slug, visit.part("account")?).await?,
        place(&organization.slug, ""),
    );
    let consequence = "The account manages only what it owns from this moment, and any integration keys that it made here stop working.";
    Question {
        title: &format!("Take {} out of {}?", name(&member), organization.name),
        consequence,
        yes: "Take out",
        back: &back,
    }
    .ask(&visit)?;
    visit.services().organizations.remove_member(me, &organization.slug, member.account).await?;
    visit.done(
        &if member.account == me.account.id { Place::new(LIST) } else { back },
        "The member is taken out.",
    )
}
