//! Subscriptions, and where each stands with the scopes that need approval.

use keyward_entity::subscription::{ActiveModel, Column, Entity, Model};
use keyward_entity::subscription_scope as approval;
use sea_orm::{ColumnTrait, Condition, EntityTrait, NotSet, QueryFilter, Set};

use super::feed::Change;
use super::rows::{self, Children};
use super::{Result, Tx, View};
use crate::domain::api::Api;
use crate::domain::application::Subscription;
use crate::domain::id::{ApiId, ApplicationId, ProfileId, RowId, ScopeId, SubscriptionId};
use crate::domain::time::Timestamp;

impl View<'_> {
    /// Loads them for all of `applications`, and gives a function that hands out each one's share.
    pub(super) async fn subscriptions_of(
        &self,
        applications: &[i64],
    ) -> Result<impl FnMut(i64) -> Result<Vec<Subscription>> + use<>> {
        let mut found =
            Children::load::<Entity>(&self.db, Column::ApplicationId, applications, |row| row.application_id)
                .await?;
        let (column, ids) = (approval::Column::SubscriptionId, found.ids(|row| row.id));
        let mut approvals =
            Children::load::<approval::Entity>(&self.db, column, &ids, |row| row.subscription_id).await?;
        Ok(move |application| found.take(application).map(|row| read(&row, approvals.take(row.id))).collect())
    }
}

fn read(row: &Model, approvals: impl Iterator<Item = approval::Model>) -> Result<Subscription> {
    Ok(Subscription {
        id: SubscriptionId(row.id),
        api: ApiId(row.api_id),
        profile: row.profile_id.map(ProfileId),
        status: rows::parse(&row.status)?,
        ended_at: row.ended_at.map(Timestamp),
        approvals: approvals
            .map(|row| Ok((ScopeId(row.scope_id), rows::parse(&row.status)?)))
            .collect::<Result<_>>()?,
    })
}

impl Tx<'_> {
    pub async fn save_subscription(
        &mut self,
        application: ApplicationId,
        subscription: &mut Subscription,
    ) -> Result<()> {
        let existed = subscription.id.is_saved();
        let row = ActiveModel {
            id: rows::id(subscription.id),
            application_id: Set(application.0),
            api_id: Set(subscription.api.0),
            profile_id: Set(subscription.profile.map(RowId::get)),
            requested_profile_id: NotSet,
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
        self.touch(Change::Application(application));
        Ok(())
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
        for row in moved {
            self.touch(Change::Application(ApplicationId(row.application_id)));
        }
        Ok(())
    }
}
