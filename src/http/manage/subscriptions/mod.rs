//! Subscriptions and their keys.

pub mod blocks;

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::envelope::{
    ItemResponse, Linked, Links, Owner, PageResponse, Reply, Times, created, item_response, no_content,
    page_response,
};
use crate::domain::accounts::{ApiKey, ApiKeySecret, ApiKeyStatus, Rank};
use crate::domain::subscriptions::{Approval, Subscription, SubscriptionStatus};
use crate::domain::values::{ProfileId, Secret, SubscriptionId, Timestamp};
use crate::http::App;
use crate::http::shared::{Authenticated, Body, FieldVisitor, Fields, Id, List, Paging, bodies, queries};
use crate::service::shared::Related;
use crate::service::subscriptions::{
    ChangeRequest, NewSubscription, ReviewDecision, ScopeDecision, SubscriptionQuery,
};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_subscriptions, subscribe))
        .routes(routes!(read_subscription, decide_on_subscription, unsubscribe))
        .routes(routes!(ask_for_more))
        .routes(routes!(read_subscription_key, issue_subscription_key, revoke_subscription_key))
}

bodies!(
    NewSubscription = "NewSubscription",
    ChangeRequest = "SubscriptionRequest",
    ReviewDecision = "SubscriptionDecision"
);
queries!(SubscriptionQuery);

impl Fields for NewSubscription {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("application_id", &mut self.application, "");
        visit.required("api", &mut self.api, "");
        self.requested.fields(visit);
    }
}

impl Fields for ChangeRequest {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional(
            "profile",
            &mut self.profile,
            "Its name. A new subscription gets the API's default otherwise.",
        );
        visit.optional("scopes", &mut self.scopes, "Only those that need approval have to be asked for.");
    }
}

impl Fields for ReviewDecision {
    const READ_ONLY: &[&str] = &[
        "id",
        "application",
        "api",
        "requested_profile",
        "blocked_by",
        "key_status",
        "created_at",
        "updated_at",
    ];

    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("status", &mut self.status, "`active` approves, and lifts a block.");
        visit.optional(
            "profile",
            &mut self.profile,
            "Its name. Naming the requested one grants the request, and any other turns it down.",
        );
        visit.optional("scopes", &mut self.scopes, "Those that are not listed stay as they are.");
    }
}

impl Fields for ScopeDecision {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.required("name", &mut self.name, "");
        visit.required("status", &mut self.status, "");
    }
}

impl Fields for SubscriptionQuery {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("application_id", &mut self.application, "");
        visit.optional("api", &mut self.api, "");
        visit.optional("status", &mut self.status, "");
        visit.optional(
            "awaiting_approval",
            &mut self.awaiting_approval,
            "True lists only those where the subscription, a profile or a scope waits.",
        );
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Subscription)]
struct SubscriptionView {
    id: i64,
    application: Subscriber,
    api: String,
    status: SubscriptionStatus,
    /// Nobody of a lower rank can lift the block.
    blocked_by: Option<Rank>,
    /// Null only while the API has no profile.
    profile: Option<String>,
    requested_profile: Option<String>,
    /// Those that have been asked for or decided on.
    scopes: Vec<ScopeApprovalView>,
    /// Null if it has no key.
    key_status: Option<ApiKeyStatus>,
    #[serde(flatten)]
    times: Times,
}

#[derive(Serialize, ToSchema)]
struct Subscriber {
    id: i64,
    name: String,
    owner: Option<Owner>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ScopeStanding)]
struct ScopeApprovalView {
    name: String,
    status: Approval,
}

impl SubscriptionView {
    fn new(subscription: Subscription, related: &Related) -> Self {
        let api = related.api(subscription.api);
        let (name, owner) = related.application(subscription.application).cloned().unwrap_or_default();
        let profile = |id: Option<ProfileId>| Some(api?.profile(id?)?.name.to_string());
        let scopes = api.into_iter().flat_map(|api| &api.scopes);
        Self {
            id: subscription.id.0,
            application: Subscriber {
                id: subscription.application.0,
                name: name.to_string(),
                owner: owner.map(|id| Owner::new(id, related)),
            },
            api: api.map(|api| api.slug.to_string()).unwrap_or_default(),
            status: subscription.status,
            blocked_by: subscription.blocked_by,
            profile: profile(subscription.profile),
            requested_profile: profile(subscription.requested_profile),
            scopes: scopes
                .filter_map(|scope| {
                    Some(ScopeApprovalView {
                        status: *subscription.approvals.get(&scope.id)?,
                        name: scope.name.to_string(),
                    })
                })
                .collect(),
            key_status: related.key_of(subscription.id).map(|key| key.status(related.now)),
            times: subscription.timestamps.into(),
        }
    }
}

impl Linked for SubscriptionView {
    fn links(&self) -> Links {
        let related = vec![
            ("application", format!("/applications/{}", self.application.id)),
            ("api", format!("/apis/{}", self.api)),
        ];
        let links = Links(format!("/subscriptions/{}", self.id), related);
        if self.key_status.is_some() { links.below("key") } else { links }
    }
}

#[derive(Serialize, ToSchema)]
struct SubscriptionKey {
    subscription_id: i64,
    key: String,
    created_at: Timestamp,
    revoked_at: Option<Timestamp>,
    /// Nobody of a lower rank can issue another.
    revoked_by: Option<Rank>,
}

impl SubscriptionKey {
    fn new(id: SubscriptionId, (key, secret): (ApiKey, ApiKeySecret)) -> Self {
        let (revoked_at, revoked_by) = key.revoked.unzip();
        Self {
            subscription_id: id.0,
            key: secret.expose().to_owned(),
            created_at: key.timestamps.created_at,
            revoked_at,
            revoked_by,
        }
    }
}

impl Linked for SubscriptionKey {
    fn links(&self) -> Links {
        let subscription = format!("/subscriptions/{}", self.subscription_id);
        Links(format!("{subscription}/key"), vec![("subscription", subscription)])
    }
}

/// List the subscriptions of your applications, and those to your APIs.
#[utoipa::path(get, path = "/subscriptions", params(Paging, SubscriptionQuery), responses((status = OK, body = PageResponse<SubscriptionView>)))]
async fn list_subscriptions(auth: Authenticated, List(page, query): List<SubscriptionQuery>) -> Reply {
    page_response(
        auth.services().subscriptions.list(&auth.actor, &query, &page).await?.map_each(SubscriptionView::new),
        &page,
    )
}

/// Subscribe an application to an API. It is pending if the API or the profile needs approval, or a block stands.
#[utoipa::path(post, path = "/subscriptions", request_body = NewSubscription, responses((status = CREATED, body = ItemResponse<SubscriptionView>)))]
async fn subscribe(auth: Authenticated, Body(input): Body<NewSubscription>) -> Reply {
    created(
        &auth,
        auth.services().subscriptions.subscribe(&auth.actor, input).await?.map(SubscriptionView::new),
    )
}

/// Read a subscription.
#[utoipa::path(get, path = "/subscriptions/{subscription}", responses((status = OK, body = ItemResponse<SubscriptionView>)))]
async fn read_subscription(auth: Authenticated, Id(id): Id<SubscriptionId>) -> Reply {
    item_response(&auth, auth.services().subscriptions.get(&auth.actor, id).await?.map(SubscriptionView::new))
}

/// Approve, reject or block a subscription, or set its profile or scopes, as a manager of the API.
#[utoipa::path(patch, path = "/subscriptions/{subscription}", request_body = ReviewDecision, responses((status = OK, body = ItemResponse<SubscriptionView>)))]
async fn decide_on_subscription(
    auth: Authenticated,
    Id(id): Id<SubscriptionId>,
    Body(input): Body<ReviewDecision>,
) -> Reply {
    item_response(
        &auth,
        auth.services().subscriptions.review(&auth.actor, id, input).await?.map(SubscriptionView::new),
    )
}

/// Unsubscribe. A block outlives this.
#[utoipa::path(delete, path = "/subscriptions/{subscription}", responses((status = NO_CONTENT)))]
async fn unsubscribe(auth: Authenticated, Id(id): Id<SubscriptionId>) -> Reply {
    auth.services().subscriptions.unsubscribe(&auth.actor, id).await?;
    no_content()
}

/// Ask for another profile or for scopes, as the subscriber. What needs no approval takes effect at once.
#[utoipa::path(post, path = "/subscriptions/{subscription}/requests", request_body = ChangeRequest, responses((status = OK, body = ItemResponse<SubscriptionView>)))]
async fn ask_for_more(
    auth: Authenticated,
    Id(id): Id<SubscriptionId>,
    Body(input): Body<ChangeRequest>,
) -> Reply {
    item_response(
        &auth,
        auth.services()
            .subscriptions
            .request_change(&auth.actor, id, input)
            .await?
            .map(SubscriptionView::new),
    )
}

/// Show a subscription's key.
#[utoipa::path(get, path = "/subscriptions/{subscription}/key", responses((status = OK, body = ItemResponse<SubscriptionKey>)))]
async fn read_subscription_key(auth: Authenticated, Id(id): Id<SubscriptionId>) -> Reply {
    item_response(
        &auth,
        SubscriptionKey::new(id, auth.services().subscriptions.get_key(&auth.actor, id).await?),
    )
}

/// Issue a subscription's key. Any earlier one ends at once.
#[utoipa::path(post, path = "/subscriptions/{subscription}/key", responses((status = CREATED, body = ItemResponse<SubscriptionKey>)))]
async fn issue_subscription_key(auth: Authenticated, Id(id): Id<SubscriptionId>) -> Reply {
    created(&auth, SubscriptionKey::new(id, auth.services().subscriptions.issue_key(&auth.actor, id).await?))
}

/// Revoke a subscription's key.
#[utoipa::path(delete, path = "/subscriptions/{subscription}/key", responses((status = NO_CONTENT)))]
async fn revoke_subscription_key(auth: Authenticated, Id(id): Id<SubscriptionId>) -> Reply {
    auth.services().subscriptions.revoke_key(&auth.actor, id).await?;
    no_content()
}
