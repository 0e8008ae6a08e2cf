//! An API's standing blocks.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::accounts::Rank;
use crate::domain::apis::ApiSlug;
use crate::domain::subscriptions::{Block, SubscriptionStatus};
use crate::domain::values::{SubscriptionId, Timestamp};
use crate::http::App;
use crate::http::manage::envelope::{Owner, PageResponse, Reply, no_content, page_response, texts};
use crate::http::shared::{Authenticated, Id, Ids, List, Paging};
use crate::service::shared::Related;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_blocks)).routes(routes!(lift_block))
}

/// What was withdrawn from a subscription, and holds for the next one of the same owner or maker.
#[derive(Serialize, ToSchema)]
#[schema(as = Block)]
struct BlockView {
    /// That of the subscription, which may have ended.
    id: i64,
    application: BlockedApplication,
    /// The accounts that it holds for. A block of a Trafiklab project holds for that project's id.
    accounts: Vec<Owner>,
    organizations: Vec<String>,
    /// Null unless access itself was withdrawn, which makes the next subscription pending.
    status: Option<SubscriptionStatus>,
    /// The next subscription starts without these.
    withdrawn_scopes: Vec<String>,
    /// The next subscription starts with no higher limits than this profile's.
    lowered_profile: Option<String>,
    /// Nobody of a lower rank can lift it.
    blocked_by: Option<Rank>,
    updated_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
struct BlockedApplication {
    id: i64,
    /// Empty if it has been erased, or the catalog made the block.
    name: String,
    deleted: bool,
}

impl BlockView {
    fn new(block: Block, related: &Related) -> Self {
        let subscription = &block.subscription;
        let api = related.api(subscription.api);
        Self {
            id: subscription.id.0,
            application: BlockedApplication {
                id: subscription.application.0,
                name: block.application.to_string(),
                deleted: block.is_application_deleted,
            },
            accounts: block.accounts().map(|id| Owner::new(id, related)).collect(),
            organizations: texts(block.organizations().filter_map(|id| related.organization(id))),
            status: subscription.access_withdrawn_by().map(|_| subscription.status),
            withdrawn_scopes: texts(api.into_iter().flat_map(|api| block.withdrawn_scopes(api))),
            lowered_profile: api.and_then(|api| block.lowered_profile(api)).map(ToString::to_string),
            blocked_by: subscription.rank_to_lift_withdrawals(),
            updated_at: subscription.timestamps.updated_at,
        }
    }
}

/// List the blocks that stand at an API that you manage, also those of deleted applications.
#[utoipa::path(get, path = "/apis/{api}/blocks", params(Paging), responses((status = OK, body = PageResponse<BlockView>)))]
async fn list_blocks(auth: Authenticated, Id(api): Id<ApiSlug>, List(page, ()): List) -> Reply {
    page_response(
        auth.services().subscriptions.list_blocks(&auth.actor, &api, &page).await?.map_each(BlockView::new),
        &page,
    )
}

/// Lift a block. The subscriptions that it has made pending still need approval.
#[utoipa::path(delete, path = "/apis/{api}/blocks/{block}", responses((status = NO_CONTENT)))]
async fn lift_block(auth: Authenticated, Ids(api, id): Ids<ApiSlug, SubscriptionId>) -> Reply {
    auth.services().subscriptions.lift_block(&auth.actor, &api, id).await?;
    no_content()
}
