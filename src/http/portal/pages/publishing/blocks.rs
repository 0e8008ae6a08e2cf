//! An API's standing blocks.

use axum::Router;
use axum::routing::{get, post};

use super::{managed, managed_page, managed_place};
use crate::domain::apis::api::Api;
use crate::domain::subscriptions::blocks::Block;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::ROWS;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::shared::related::Related;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/blocks", get(list))
        .route("/publishing/apis/{api}/blocks/{block}/lift", post(lift))
}

async fn list(visit: Visit) -> Reply {
    let offer = managed(&visit).await?;
    let paging = visit.paging(ROWS)?;
    let blocks = visit.services().subscriptions.list_blocks(visit.me()?, &offer.api.slug, &paging).await?;
    let rows = blocks.map_each(|block, related| cells(&visit, &offer.api, &block, related));
    let nothing = no_match(&visit).unwrap_or_else(|| {
        empty("No block stands", "When you block a subscriber, it shows here until you lift it.", None)
    });
    let table = Table::new(["Application", "Holds for", "Withdrawn", "By", ""], rows.items);
    let blocks = card("Standing blocks").lead(
        "A block also holds for new subscriptions of the same owner or maker, and outlives its application.",
    );
    managed_page(&visit, &offer)
        .with(blocks.with(table.or(nothing)))
        .with(pager(&visit, &paging, rows.total))
        .show()
}

fn cells(visit: &Visit, api: &Api, block: &Block, related: &Related) -> [Html; 5] {
    let subscription = &block.subscription;
    let deleted = if block.is_application_deleted { "Deleted" } else { "" };
    let accounts =
        block.accounts().map(|id| format!("{} (account {id})", wording::person(related.display_name(id))));
    let organizations =
        block.organizations().filter_map(|id| related.organization(id)).map(ToString::to_string);
    let parties = wording::listed(accounts.chain(organizations));

    let status = subscription.shut_out_by().map(|_| badge(subscription.status));
    let profile = block.lowered_profile(api).map(|name| tag(format!("Lowered to {name}")));
    let withdrawn = status.into_iter().chain(block.withdrawn_scopes(api).map(code)).chain(profile);
    let lift = managed_place(&api.slug, "/blocks").to_string() + &format!("/{}/lift", subscription.id);
    [
        captioned(text(wording::application(subscription.application, &block.application)), deleted),
        if parties.is_empty() { muted("The project") } else { text(parties) },
        row(withdrawn),
        text(subscription.standing_rank().map(wording::label).unwrap_or_default()),
        Form::button(lift, "Lift").on(visit),
    ]
}

async fn lift(visit: Visit) -> Reply {
    let api = visit.part("api")?;
    visit.services().subscriptions.lift_block(visit.me()?, &api, visit.part("block")?).await?;
    visit.done(
        &managed_place(&api, "/blocks"),
        "The block is lifted. Any subscription that it held back is under Requests.",
    )
}
