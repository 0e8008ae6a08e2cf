//! An API's standing blocks.

use axum::Router;

use super::{managed_listing, managed_page, managed_url};
use crate::domain::apis::Api;
use crate::domain::subscriptions::Block;
use crate::http::App;
use crate::http::portal::page_error::Reply;
use crate::http::portal::pages::ROWS;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{get, post};
use crate::http::portal::ui::*;
use crate::service::shared::Related;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/apis/{api}/blocks", get(list))
        .route("/publishing/apis/{api}/blocks/{block}/lift", post(lift))
}

async fn list(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let paging = request.paging(ROWS)?;
    let blocks =
        request.services().subscriptions.list_blocks(request.actor()?, &listing.api.slug, &paging).await?;
    let rows = blocks.map_each(|block, related| cells(&request, &listing.api, &block, related));
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty("No block stands", "When you block a subscriber, it shows here until you lift it.", None)
    });
    let table = Table::new(["Application", "Holds for", "Withdrawn", "By", ""], rows.items);
    let blocks = card("Standing blocks").lead(
        "A block also holds for new subscriptions of the same owner or maker, and outlives its application.",
    );
    managed_page(&request, &listing)
        .with(blocks.with(table.or(nothing)))
        .with(pager(&request, &paging, rows.total))
        .show()
}

fn cells(request: &PortalRequest, api: &Api, block: &Block, related: &Related) -> [Html; 5] {
    let subscription = &block.subscription;
    let deleted = if block.is_application_deleted { "Deleted" } else { "" };
    let accounts =
        block.accounts().map(|id| format!("{} (account {id})", wording::person(related.display_name(id))));
    let organizations =
        block.organizations().filter_map(|id| related.organization(id)).map(ToString::to_string);
    let parties = wording::listed(accounts.chain(organizations));

    let status = subscription.access_withdrawn_by().map(|_| badge(subscription.status));
    let profile = block.lowered_profile(api).map(|name| tag(format!("Lowered to {name}")));
    let withdrawn = status.into_iter().chain(block.withdrawn_scopes(api).map(code)).chain(profile);
    let lift = managed_url(&api.slug, "/blocks").to_string() + &format!("/{}/lift", subscription.id);
    [
        captioned(text(wording::application(subscription.application, &block.application)), deleted),
        if parties.is_empty() { muted("The project") } else { text(parties) },
        row(withdrawn),
        text(subscription.rank_to_lift_withdrawals().map(wording::label).unwrap_or_default()),
        Form::button(lift, "Lift").on(request),
    ]
}

async fn lift(request: PortalRequest) -> Reply {
    let api = request.path_param("api")?;
    request.services().subscriptions.lift_block(request.actor()?, &api, request.path_param("block")?).await?;
    request.redirect_with_notice(
        &managed_url(&api, "/blocks"),
        "The block is lifted. Any subscription that it held back is under Requests.",
    )
}
