//! Deleting an application. Its name and its ended subscriptions are kept, because usage and blocks
//! refer to them. All other queries treat the application as gone.

use keyward_entity::application::{ActiveModel, Column, Entity};
use keyward_entity::{api_key, introspection_grant, key_pair, project, project_user, subscription};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, Select, Set};

use crate::domain::accounts::{Authority, Rank};
use crate::domain::applications::Application;
use crate::domain::projects::SubscriptionChange;
use crate::domain::subscriptions::{Party, Subscription, SubscriptionStatus};
use crate::domain::values::{AccountId, ApiId, ApplicationId, RowId, SubscriptionId, Text, Timestamp};
use crate::store::engine::feed::Change;
use crate::store::engine::{listing, rows};
use crate::store::subscriptions::blocks;
use crate::store::{Result, Tx};

/// The application that usage reports name for calls to public resources.
const PUBLIC_CALLS: &str = "(public calls)";

/// Deleted applications that `authority` covered at deletion. Not for an authority over everything.
pub(in crate::store) fn formerly_within(authority: &Authority) -> Select<Entity> {
    Entity::find().filter(listing::owned_within(
        authority,
        Column::FormerOwnerId,
        Column::FormerOrganizationId,
    ))
}

/// Applications deleted before `time`, except those that still have a standing block.
pub(in crate::store) fn deleted_before(time: Timestamp) -> Select<Entity> {
    let blocked = subscription::Entity::find()
        .filter(subscription::Column::Id.in_subquery(blocks::subscriptions_with_parties()));
    Entity::find()
        .filter(Column::DeletedAt.lt(time.0))
        .filter(Column::Id.not_in_subquery(listing::ids(blocked, subscription::Column::ApplicationId)))
}

fn without_name() -> ActiveModel {
    ActiveModel {
        name: Set(String::new()),
        name_key: Set(String::new()),
        former_owner_id: Set(None),
        ..Default::default()
    }
}

impl Tx<'_> {
    /// Also deletes key pairs, tokens and API keys. A project's name came from a portal, so it is erased.
    pub async fn delete_application(&mut self, application: &Application) -> Result<()> {
        let id = application.id.0;
        let its_subscriptions = subscription::Column::ApplicationId.eq(id);
        self.queue_sync_for_subscriptions(its_subscriptions.clone(), SubscriptionChange::KeysGone).await?;
        self.mark_changed(Change::Application(application.id));
        if application.project_id.is_some() {
            self.note_erasure().await?;
        }
        if application.subscriptions.is_empty() {
            return rows::delete_in::<Entity>(&self.db, Column::Id, &[id]).await;
        }

        for subscription in
            application.subscriptions.iter().filter(|found| found.rank_to_lift_withdrawals().is_some())
        {
            self.note_parties(application, subscription).await?;
        }
        let ended = subscription::ActiveModel {
            ended_at: Set(Some(self.now().0)),
            requested_profile_id: Set(None),
            ..Default::default()
        };
        let current = subscription::Entity::update_many()
            .filter(its_subscriptions)
            .filter(subscription::Column::EndedAt.is_null());
        current.set(ended).exec(&self.db).await?;

        let subscriptions = Vec::from_iter(application.subscriptions.iter().map(|found| found.id.0));
        rows::delete_in::<api_key::Entity>(&self.db, api_key::Column::SubscriptionId, &subscriptions).await?;
        rows::delete_in::<key_pair::Entity>(&self.db, key_pair::Column::ApplicationId, &[id]).await?;
        rows::delete_in::<introspection_grant::Entity>(
            &self.db,
            introspection_grant::Column::ApplicationId,
            &[id],
        )
        .await?;
        rows::delete_in::<project::Entity>(&self.db, project::Column::ApplicationId, &[id]).await?;
        rows::delete_in::<project_user::Entity>(&self.db, project_user::Column::ApplicationId, &[id]).await?;
        self.mark_deleted(application).await
    }

    async fn mark_deleted(&self, application: &Application) -> Result<()> {
        let kept = match application.project_id {
            Some(_) => without_name(),
            None => ActiveModel {
                former_owner_id: Set(application.owner.map(RowId::get)),
                former_organization_id: Set(application.organization.map(RowId::get)),
                ..Default::default()
            },
        };
        let row = ActiveModel {
            id: Set(application.id.0),
            owner_id: Set(None),
            organization_id: Set(None),
            project_id: Set(None),
            description: Set(String::new()),
            redirect_uris: Set("[]".to_owned()),
            claims: Set("{}".to_owned()),
            deleted_at: Set(Some(self.now().0)),
            ..kept
        };
        Entity::update(row).exec(&self.db).await?;
        Ok(())
    }

    /// The applications' usage figures are kept.
    pub(in crate::store) async fn erase_names_of_deleted_applications(&self, owner: AccountId) -> Result<()> {
        let erase = Entity::update_many().set(without_name()).filter(Column::FormerOwnerId.eq(owner.0));
        if erase.exec(&self.db).await?.rows_affected > 0 {
            self.note_erasure().await?;
        }
        Ok(())
    }

    /// Adds the subscription under which an API's public calls are counted. It is ended, and belongs to a deleted
    /// application that all APIs share, so only usage reports show it.
    pub(in crate::store) async fn add_public_subscription(&mut self, api: ApiId) -> Result<SubscriptionId> {
        // The purge never reaches this time.
        let never = Timestamp::LAST.0;
        let application = match Entity::find().filter(Column::DeletedAt.eq(never)).one(&self.db).await? {
            Some(row) => ApplicationId(row.id),
            None => {
                let mut new = Application::new(AccountId::default(), Text::stored(PUBLIC_CALLS.to_owned()));
                new.owner = None;
                self.save_application(&mut new).await?;
                let deleted =
                    ActiveModel { id: Set(new.id.0), deleted_at: Set(Some(never)), ..Default::default() };
                Entity::update(deleted).exec(&self.db).await?;
                new.id
            }
        };

        let mut subscription =
            Subscription { application, api, ended_at: Some(self.now()), ..Subscription::default() };
        self.save_subscription(&mut subscription).await?;
        Ok(subscription.id)
    }

    /// Adds a block from the catalog, stored as an ended subscription of a nameless, deleted application.
    pub async fn block_party(&mut self, api: ApiId, party: &Party) -> Result<Subscription> {
        let mut application = Application::new(AccountId::default(), Text::stored(String::new()));
        application.owner = None;
        self.save_application(&mut application).await?;
        let mut subscription = Subscription {
            application: application.id,
            api,
            ended_at: Some(self.now()),
            ..Subscription::default()
        };
        subscription.force_status(SubscriptionStatus::Blocked, Rank::Admin);
        self.save_subscription(&mut subscription).await?;
        self.add_parties(subscription.id, std::slice::from_ref(party)).await?;
        self.mark_deleted(&application).await?;
        Ok(subscription)
    }
}
