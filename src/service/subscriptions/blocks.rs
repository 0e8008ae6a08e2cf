//! Standing blocks: how they hold a new subscription back, and how an API's managers see and lift them.

use super::{SubscriptionService, changed_fields};
use crate::domain::accounts::{Actor, Module, Rank};
use crate::domain::apis::{Api, ApiSlug, Profile};
use crate::domain::applications::Application;
use crate::domain::audit::AuditObject;
use crate::domain::subscriptions::{Block, Party, Subscription, SubscriptionStatus};
use crate::domain::values::{Invalid, Page, PageRequest, ProfileId, SubscriptionId, ensure};
use crate::service::apis::find_managed;
use crate::service::shared::{
    Code, Error, HasRelated, RelatedIds, Result, WithRelated, authorize, load_related,
};
use crate::store::{Tx, View};

impl HasRelated for Block {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.apis.insert(self.subscription.api);
        wanted.accounts.extend(self.accounts());
    }
}

impl SubscriptionService {
    pub async fn list_blocks(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        page: &PageRequest,
    ) -> Result<WithRelated<Page<Block>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let api = find_managed(&view, actor, slug).await?;
        load_related(&view, view.page_of_blocks(api.id, page).await?).await
    }

    /// Lifts a standing block. Other subscriptions that it has held back still wait for approval.
    pub async fn lift_block(&self, actor: &Actor, slug: &ApiSlug, id: SubscriptionId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        let api = find_managed(&tx, actor, slug).await?;
        let rank = rank_at_api(actor, &api);
        let before = tx
            .subscription(id)
            .await?
            .filter(|found| found.api == api.id && found.rank_to_lift_withdrawals().is_some());
        let before = before.ok_or_else(|| Error::not_found("block"))?;

        let mut subscription = before.clone();
        let outranked = |reason| Error::new(Code::Outranked, format!("the block {reason}"));
        subscription.lift_withdrawals(rank).map_err(outranked)?;
        if before.is_current() {
            let released = check_release(&tx, &before, &subscription, rank).await?;
            released.map_err(|reason| Error::new(Code::Outranked, format!("the subscription {reason}")))?;
        }
        tx.save_subscription(&mut subscription).await?;
        tx.audit(AuditObject::subscription(&subscription).updated(&changed_fields(&before, &subscription)));
        tx.commit().await?;
        self.sync_worker.wait_for_provider(&api, subscription.application).await;
        Ok(())
    }
}

pub fn rank_at_api(actor: &Actor, api: &Api) -> Rank {
    actor.authority.rank_over_api(&api.summary()).unwrap_or(Rank::Subscriber)
}

/// Every interface begins a subscription here, so that earlier blocks and denials apply in all of them.
pub async fn begin_subscription(
    view: &View<'_>,
    actor: &Actor,
    application: &Application,
    api: &Api,
    profile: Option<&Profile>,
) -> Result<Subscription> {
    let earlier = application.subscriptions.iter().find(|earlier| earlier.api == api.id);
    let mut subscription = Subscription::begin(application.id, api, profile, earlier);
    // A manager subscribes for many customers, and a block on one must not hold up the next.
    let maker = actor.person().filter(|_| actor.authority.rank_over_api(&api.summary()).is_none());
    subscription.maker = maker.map(|account| account.id);
    let mut blocking = blocks_against(view, application, api, &subscription).await?;
    subscription.hold_if_blocked(&blocking);
    // Scopes and profiles are each version's own.
    blocking.retain(|other| other.api == api.id);
    subscription.inherit_withdrawals(api, &blocking, rank_at_api(actor, api));
    Ok(subscription)
}

/// The blocks at `api`, and the later ones at its other versions. An earlier one was copied when the version was
/// made, and the copy is lifted by itself.
async fn blocks_against(
    view: &View<'_>,
    application: &Application,
    api: &Api,
    subscription: &Subscription,
) -> Result<Vec<Subscription>> {
    let mut parties = application.parties();
    parties.extend(subscription.maker.map(Party::Account));
    let mut blocking = Vec::new();
    for other in view.blocks_at_any_api(&parties).await? {
        if other.api == api.id {
            blocking.push(other);
        } else if api.other_versions.iter().any(|version| version.id == other.api)
            && let Some(version) = view.api(other.api).await?
            && other.timestamps.updated_at > version.timestamps.created_at.max(api.timestamps.created_at)
        {
            blocking.push(other);
        }
    }
    Ok(blocking)
}

/// The inner error is for a rank that is too low.
pub async fn set_status(
    view: &View<'_>,
    subscription: &mut Subscription,
    status: SubscriptionStatus,
    rank: Rank,
) -> Result<Result<(), Invalid>> {
    let before = subscription.clone();
    match subscription.set_status(status, rank) {
        Ok(()) => check_release(view, &before, subscription, rank).await,
        outranked => Ok(outranked),
    }
}

/// Releasing a held subscription requires at least the rank of the blocks that hold it.
async fn check_release(
    view: &View<'_>,
    before: &Subscription,
    after: &Subscription,
    rank: Rank,
) -> Result<Result<(), Invalid>> {
    if !before.is_held || after.is_held {
        return Ok(Ok(()));
    }
    let application = view.application(before.application).await?.unwrap_or_default();
    let api = view.api(before.api).await?.ok_or_else(|| Error::not_found("API"))?;
    let blocking = blocks_against(view, &application, &api, before).await?;
    let holds = |other: &Subscription| other.id != before.id && other.access_withdrawn_by() > Some(rank);
    Ok(ensure(!blocking.iter().any(holds), "is held by a block that someone above you made"))
}

/// Deleting a profile also ends the downgrades to it, so it requires at least the rank that made them.
pub async fn end_downgrades_to(tx: &mut Tx<'_>, api: &Api, profile: ProfileId, rank: Rank) -> Result<()> {
    for mut subscription in tx.subscriptions_with_denials(api.id).await? {
        let Some(downgrade) = subscription.denials.profile.take_if(|downgrade| downgrade.profile == profile)
        else {
            continue;
        };
        if downgrade.denial.by > rank && (downgrade.denial.is_withdrawal() || subscription.is_current()) {
            return Err(Error::new(
                Code::Outranked,
                "someone above you has lowered a subscriber to this profile",
            ));
        }
        tx.save_subscription(&mut subscription).await?;
    }
    Ok(())
}

/// Deleting an API erases every decision about it, so it requires the highest rank that made one.
pub async fn check_may_delete(view: &View<'_>, api: &Api, rank: Rank) -> Result<()> {
    let blocks = view
        .subscriptions_with_blocks(api.id)
        .await?
        .iter()
        .filter_map(Subscription::rank_to_lift_withdrawals)
        .max();
    let reason = if let Some(withdrawal) = api.withdrawal.filter(|withdrawal| withdrawal.by > rank) {
        format!("set the API to {}", withdrawal.to)
    } else if blocks > Some(rank) {
        "made a block that stands at the API".to_owned()
    } else if view.highest_key_revocation(api.id).await? > Some(rank) {
        "revoked a key of the API".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::new(
        Code::Outranked,
        format!("someone above you {reason}, and deleting the API would undo that"),
    ))
}
