//! Subscriptions, and their approval status for the scopes that need approval.

pub mod blocks;

use std::collections::HashSet;

use keyward_entity::subscription::{ActiveModel, Column, Entity, Model, Relation};
use keyward_entity::{api, application, subscription_scope as approval};
use sea_orm::sea_query::UnionType;
use sea_orm::{ColumnTrait, Condition, EntityTrait, PaginatorTrait, QueryFilter, QuerySelect, Set};

use crate::domain::accounts::Authority;
use crate::domain::apis::Api;
use crate::domain::projects::SubscriptionChange;
use crate::domain::subscriptions::{Approval, Denials, Subscription, SubscriptionStatus};
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, Page, PageRequest, ProfileId, RowId, ScopeId, SubscriptionId, Timestamp,
};
use crate::store::applications::deleted::formerly_within;
use crate::store::engine::feed::Change;
use crate::store::engine::listing;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Tx, View};

#[derive(Default)]
pub struct SubscriptionFilter {
    pub application: Option<ApplicationId>,
    pub api: Option<ApiId>,
    pub status: Option<SubscriptionStatus>,
    /// Only subscriptions that await approval themselves, or for a scope or a profile.
    pub awaiting_approval: bool,
    /// Only subscriptions to the APIs that the actor manages.
    pub incoming: bool,
}

/// Matches the subscriptions that `authority` may see and the filter selects, including ended ones.
pub(super) fn visible_and_matching(
    authority: &Authority,
    filter: &SubscriptionFilter,
    page: &PageRequest,
) -> Condition {
    let of_apis = |apis| Column::ApiId.in_subquery(listing::ids(apis, api::Column::Id));
    let of_applications =
        |applications| Column::ApplicationId.in_subquery(listing::ids(applications, application::Column::Id));
    let within_reach = (!authority.is_everything()).then(|| {
        let as_subscriber = (authority.is_personal() && !filter.incoming)
            .then(|| of_applications(listing::applications_within(authority)));
        let as_former_subscriber =
            as_subscriber.is_some().then(|| of_applications(formerly_within(authority)));
        Condition::any()
            .add(of_apis(listing::apis_within(authority)))
            .add_option(as_subscriber)
            .add_option(as_former_subscriber)
    });
    let found = page.search.is_some().then(|| {
        Condition::any()
            .add(of_apis(api::Entity::find().filter(listing::search(page, api::Column::SlugKey))))
            .add(of_applications(
                application::Entity::find().filter(listing::search(page, application::Column::NameKey)),
            ))
    });
    let awaiting = filter.awaiting_approval.then(|| {
        let scopes =
            approval::Entity::find().filter(approval::Column::Status.eq(Approval::Pending.to_string()));
        // A union of three index lookups avoids a scan, since few subscriptions await approval.
        let mut waiting = listing::ids(scopes, approval::Column::SubscriptionId);
        for other in
            [Column::Status.eq(SubscriptionStatus::Pending.to_string()), Column::RequestedProfileId.gt(0)]
        {
            waiting.union(UnionType::All, listing::ids(Entity::find().filter(other), Column::Id));
        }
        Column::Id.in_subquery(waiting)
    });
    Condition::all()
        .add_option(within_reach)
        .add_option(found)
        .add_option(awaiting)
        .add_option(filter.application.map(|id| Column::ApplicationId.eq(id.0)))
        .add_option(filter.api.map(|id| Column::ApiId.eq(id.0)))
        .add_option(filter.status.map(|status| Column::Status.eq(status.to_string())))
}

impl View<'_> {
    pub async fn subscription(&self, id: SubscriptionId) -> Result<Option<Subscription>> {
        Ok(self.subscriptions(&[id]).await?.pop())
    }

    pub(super) async fn subscriptions(&self, ids: &[SubscriptionId]) -> Result<Vec<Subscription>> {
        let ids = rows::raw(ids);
        let mut approvals =
            Children::load::<approval::Entity>(&self.db, approval::Relation::Subscription, &ids).await?;
        rows::select_in::<Entity>(&self.db, Column::Id, &ids)
            .await?
            .iter()
            .map(|row| read(row, approvals.take(row.id)))
            .collect()
    }

    pub async fn page_of_subscriptions(
        &self,
        authority: &Authority,
        filter: &SubscriptionFilter,
        page: &PageRequest,
    ) -> Result<Page<Subscription>> {
        let wanted = visible_and_matching(authority, filter, page).add(Column::EndedAt.is_null());
        let ids = listing::page_of_ids(&self.db, Entity::find().filter(wanted), Column::Id, page).await?;
        Ok(Page { items: self.subscriptions(&ids.items).await?, total: ids.total })
    }

    /// The APIs that the actor's applications subscribe to, counting ended subscriptions too.
    pub async fn apis_subscribed_to(&self, authority: &Authority) -> Result<HashSet<ApiId>> {
        let applications = listing::ids(listing::applications_within(authority), application::Column::Id);
        let select = Entity::find().filter(Column::ApplicationId.in_subquery(applications));
        let ids: Vec<i64> =
            select.select_only().column(Column::ApiId).distinct().into_tuple().all(&self.db).await?;
        Ok(ids.into_iter().map(ApiId).collect())
    }

    pub async fn count_subscribers(&self, profile: ProfileId) -> Result<u64> {
        Ok(Entity::find()
            .filter(Column::ProfileId.eq(profile.0))
            .filter(Column::EndedAt.is_null())
            .count(&self.db)
            .await?)
    }

    /// Includes the applications whose subscriptions have ended.
    pub async fn subscribers_of(&self, api: ApiId) -> Result<Vec<ApplicationId>> {
        let found = rows::select_in::<Entity>(&self.db, Column::ApiId, &[api.0]).await?;
        Ok(found.iter().map(|row| ApplicationId(row.application_id)).collect())
    }

    /// Loads the subscriptions of all `applications`, and returns a function that takes one application's.
    pub(super) async fn subscriptions_of(
        &self,
        applications: &[i64],
    ) -> Result<impl FnMut(i64) -> Result<Vec<Subscription>> + use<>> {
        let mut found = Children::load::<Entity>(&self.db, Relation::Application, applications).await?;
        let ids = found.ids(|row| row.id);
        let mut approvals =
            Children::load::<approval::Entity>(&self.db, approval::Relation::Subscription, &ids).await?;
        Ok(move |application| found.take(application).map(|row| read(&row, approvals.take(row.id))).collect())
    }
}

fn read(row: &Model, approvals: impl Iterator<Item = approval::Model>) -> Result<Subscription> {
    Ok(Subscription {
        id: SubscriptionId(row.id),
        application: ApplicationId(row.application_id),
        api: ApiId(row.api_id),
        requested_profile: row.requested_profile_id.map(ProfileId),
        blocked_by: row.blocked_by.as_deref().map(rows::parse).transpose()?,
        denials: row.denials.as_deref().map(rows::from_json).transpose()?.unwrap_or_default(),
        is_held: row.is_held,
        maker: row.maker_id.map(AccountId),
        timestamps: rows::timestamps(row.created_at, row.updated_at),
        profile: row.profile_id.map(ProfileId),
        status: rows::parse(&row.status)?,
        ended_at: row.ended_at.map(Timestamp),
        approvals: approvals
            .map(|row| Ok((ScopeId(row.scope_id), rows::parse(&row.status)?)))
            .collect::<Result<_>>()?,
    })
}

impl Tx<'_> {
    pub async fn save_subscription(&mut self, subscription: &mut Subscription) -> Result<()> {
        let existed = subscription.id.is_saved();
        let row = ActiveModel {
            id: rows::id(subscription.id),
            application_id: Set(subscription.application.0),
            api_id: Set(subscription.api.0),
            profile_id: Set(subscription.profile.map(RowId::get)),
            requested_profile_id: Set(subscription.requested_profile.map(RowId::get)),
            blocked_by: Set(subscription.blocked_by.map(|rank| rank.to_string())),
            denials: Set((subscription.denials != Denials::default())
                .then(|| rows::to_json(&subscription.denials))
                .transpose()?),
            is_held: Set(subscription.is_held),
            maker_id: Set(subscription.maker.map(RowId::get)),
            status: Set(subscription.status.to_string()),
            ended_at: Set(subscription.ended_at.map(|at| at.0)),
            created_at: rows::created(subscription.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut subscription.id, row).await?;
        let id = subscription.id.0;

        if existed || !subscription.approvals.is_empty() {
            let approvals = subscription.approvals.iter().map(|(scope, status)| approval::ActiveModel {
                subscription_id: Set(id),
                scope_id: Set(scope.0),
                status: Set(status.to_string()),
            });
            rows::replace(&self.db, approval::Column::SubscriptionId, id, approvals.collect()).await?;
        }
        if subscription.rank_to_lift_withdrawals().is_some() {
            if let Some(application) = self.application(subscription.application).await? {
                self.note_parties(&application, subscription).await?;
            }
        } else if existed {
            self.forget_parties(subscription.id).await?;
        }
        self.mark_changed(Change::Application(subscription.application));
        self.queue_sync_for_subscriptions(Column::Id.eq(id), SubscriptionChange::Changed).await
    }

    /// A subscription is without a profile only while its API has none.
    pub(super) async fn move_to_default_profile(&mut self, api: &Api, gone: &[i64]) -> Result<()> {
        let default = api.default_profile().map(|profile| profile.id.0);
        let stranded = Condition::any()
            .add(Column::ProfileId.is_in(gone.iter().copied()))
            .add_option(default.map(|_| Column::ProfileId.is_null()));
        let moved = Entity::update_many()
            .set(ActiveModel {
                profile_id: Set(default),
                updated_at: Set(self.now().0),
                ..Default::default()
            })
            .filter(Column::ApiId.eq(api.id.0))
            .filter(stranded)
            .exec_with_returning(&self.db)
            .await?;
        for chunk in moved.chunks(rows::CHUNK) {
            chunk
                .iter()
                .for_each(|row| self.mark_changed(Change::Application(ApplicationId(row.application_id))));
            self.queue_sync_for_subscriptions(
                Column::Id.is_in(chunk.iter().map(|row| row.id)),
                SubscriptionChange::Changed,
            )
            .await?;
        }
        Ok(())
    }
}
