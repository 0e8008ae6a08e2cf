//! The audit trail. Everyone has their part of it under their account.

use axum::Router;

use super::accounts::account_url;
use super::admin_page;
use crate::domain::audit::{AuditEntry, ObjectType};
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::ROWS;
use crate::http::portal::pages::accounts::own::account_page;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::get;
use crate::http::portal::ui::*;
use crate::service::audit::AuditFilter;
use crate::service::shared::Related;

pub fn routes() -> Router<App> {
    Router::new().route("/admin/audit", get(whole_trail)).route("/account/activity", get(own_activity))
}

async fn whole_trail(request: PortalRequest) -> Reply {
    trail(&request, admin_page(&request)?).await
}

async fn own_activity(request: PortalRequest) -> Reply {
    trail(&request, account_page(&request)).await
}

async fn trail(request: &PortalRequest, page: Page) -> Reply {
    let actor = request.actor()?;
    let paging = request.paging(ROWS)?;
    let filter = AuditFilter {
        object_type: request.query("type")?,
        object_id: request.query("id")?,
        actor: request.query("actor")?,
        ..AuditFilter::default()
    };
    let rows = request.services().audit.list(actor, &filter, &paging).await?.map_each(|entry, related| {
        let object = format!("{} {}", wording::label(entry.object_type), entry.object_id);
        [
            time(entry.at),
            author(&entry, related, actor.is_admin()),
            text(wording::label(entry.action)),
            captioned(text(object), wording::listed(&entry.fields)),
        ]
    });
    let form = Form::query(request.url.without_query(), "Show").fields([
        Field::select("type", "Kind of object")
            .options([("", "All")])
            .choices::<ObjectType>()
            .values(filter.object_type),
        Field::line("id", "Its id").values(&filter.object_id),
        Field::line("actor", "By account number").values(filter.actor),
    ]);
    let all = link(request.url.without_query(), "Show all").button();
    let nothing = no_match(request).unwrap_or_else(|| {
        empty(
            "No such changes",
            "Your own changes show here, and those to whatever you manage. Try a wider filter.",
            Some(all),
        )
    });
    page.with(form.on(request))
        .with(Table::new(["When", "Who", "What", "Object"], rows.items).or(nothing))
        .with(pager(request, &paging, rows.total))
        .show()
}

fn author(AuditEntry { author, .. }: &AuditEntry, related: &Related, may_open: bool) -> Html {
    let who = match (author.account, author.key) {
        (Some(id), _) => {
            let name = related.display_name(id).map_or_else(|| format!("Account {id}"), ToString::to_string);
            if may_open { link(account_url(id, ""), name).into() } else { text(name) }
        }
        (None, Some(key)) => text(format!("Integration key {key}")),
        (None, None) => text("The operator"),
    };
    captioned(who, wording::label(author.channel))
}
