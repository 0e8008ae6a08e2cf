//! Providers and portals: their columns, and the sync jobs that a change queues for them.
//!
//! Jobs are queued where rows are written, in the same transaction, so that no interface can forget one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use keyward_entity::{api, api_key, application, organization, subscription};
use sea_orm::sea_query::IntoCondition;
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, Set};

use crate::crypto::vault::SealedFor;
use crate::domain::projects::{
    ChangedSubscription, KeyCopy, RemoteSystem, SubscriptionChange, SyncTargets, SyncTask,
};
use crate::domain::values::{AccountId, ApiId, ApiKeyId, ApplicationId, Secret};
use crate::store::engine::{listing, rows};
use crate::store::{Result, Tx, View};

impl View<'_> {
    pub(in crate::store) fn read_remote(
        &self,
        row: SealedFor<'_>,
        contact: Option<&str>,
        sealed: Option<&[u8]>,
    ) -> Result<Option<RemoteSystem>> {
        let (Some(contact), Some(sealed)) = (contact, sealed) else { return Ok(None) };
        Ok(Some(RemoteSystem {
            contact: rows::from_json(contact)?,
            password: self.vault().open_secret(row, sealed)?,
        }))
    }

    pub(in crate::store) fn remote_columns(
        &self,
        row: SealedFor<'_>,
        remote: Option<&RemoteSystem>,
    ) -> Result<(Option<String>, Option<Vec<u8>>)> {
        let Some(RemoteSystem { contact, password }) = remote else { return Ok((None, None)) };
        Ok((Some(rows::to_json(contact)?), Some(self.vault().seal(row, password.expose().as_bytes())?)))
    }
}

impl Tx<'_> {
    /// Lists only the APIs with a provider or portal. Most instances have none, and pay only this one query.
    async fn sync_targets(&mut self) -> Result<Arc<HashMap<i64, SyncTargets>>> {
        if let Some(known) = &self.sync_targets {
            return Ok(known.clone());
        }
        let with_portal = organization::Entity::find().filter(organization::Column::Portal.is_not_null());
        let has_portal =
            api::Column::OrganizationId.in_subquery(listing::ids(with_portal, organization::Column::Id));
        let has_provider = api::Column::Provider.is_not_null();
        let select =
            api::Entity::find().filter(Condition::any().add(has_provider.clone()).add(has_portal.clone()));
        let select = select.select_only().column(api::Column::Id).expr(has_provider).expr(has_portal);
        let found: Vec<(i64, bool, Option<bool>)> = select.into_tuple().all(&self.db).await?;
        let channel = self.channel();
        let sync_targets = |(id, provider, portal): (i64, bool, Option<bool>)| {
            (id, SyncTargets { provider, portal: portal == Some(true) }.except_source(channel))
        };
        Ok(self.sync_targets.insert(Arc::new(found.into_iter().map(sync_targets).collect())).clone())
    }

    pub(in crate::store) async fn queue_sync_for_profiles(&mut self, api: ApiId) -> Result<()> {
        if self.sync_targets().await?.get(&api.0).is_some_and(|sync_targets| sync_targets.portal) {
            self.queue_task(SyncTask::AnnounceProfiles(api)).await?;
        }
        Ok(())
    }

    pub(in crate::store) async fn queue_sync_for_subscriptions(
        &mut self,
        which: impl IntoCondition,
        change_kind: SubscriptionChange,
    ) -> Result<()> {
        let sync_targets = self.sync_targets().await?;
        if sync_targets.is_empty() {
            return Ok(());
        }
        let mut found = subscription::Entity::find().filter(which).all(&self.db).await?;
        found.retain(|row| sync_targets.contains_key(&row.api_id));
        let ids: Vec<_> = found.iter().map(|row| row.id).collect();
        let keys =
            rows::select_in::<api_key::Entity>(&self.db, api_key::Column::SubscriptionId, &ids).await?;
        let keys: HashMap<_, _> = keys.iter().filter_map(|key| Some((key.subscription_id?, key))).collect();
        let ids: Vec<_> = found.iter().map(|row| row.application_id).collect();
        let applications =
            rows::select_in::<application::Entity>(&self.db, application::Column::Id, &ids).await?;
        let projects: HashSet<_> =
            applications.iter().filter(|row| row.project_id.is_some()).map(|row| row.id).collect();

        for row in found {
            let key = keys.get(&row.id).copied();
            let changed = ChangedSubscription {
                api: ApiId(row.api_id),
                application: ApplicationId(row.application_id),
                is_project: projects.contains(&row.application_id),
                key: key.map(|key| ApiKeyId(key.id)),
                is_key_from_provider: key.is_some_and(|key| key.at_provider.is_some()),
            };
            for (task, copy) in
                sync_targets.get(&row.api_id).copied().unwrap_or_default().tasks_for(&changed, change_kind)
            {
                self.add_job(task, key.filter(|_| copy == KeyCopy::Carried)).await?;
            }
        }
        Ok(())
    }

    /// Call it when an account is disabled or enabled, which deactivates or restores its keys at providers.
    pub async fn queue_sync_for_owner(&mut self, owner: AccountId) -> Result<()> {
        let owned = application::Entity::find().filter(application::Column::OwnerId.eq(owner.0));
        let theirs =
            subscription::Column::ApplicationId.in_subquery(listing::ids(owned, application::Column::Id));
        self.queue_sync_for_subscriptions(theirs, SubscriptionChange::RelatedDataChanged).await
    }

    /// Queues a sync of all profiles and subscriptions, for a provider that is new or has changed.
    pub(in crate::store) async fn queue_full_sync(&mut self, api: ApiId, is_at_new_url: bool) -> Result<()> {
        let of_api = subscription::Column::ApiId.eq(api.0);
        if is_at_new_url {
            // A new URL may be another provider, so unlink the keys. If it is not, they are adopted again.
            let own =
                listing::ids(subscription::Entity::find().filter(of_api.clone()), subscription::Column::Id);
            let forget = api_key::Entity::update_many()
                .set(api_key::ActiveModel { at_provider: Set(None), ..Default::default() });
            forget.filter(api_key::Column::SubscriptionId.in_subquery(own)).exec(&self.db).await?;
        }
        self.queue_task(SyncTask::PullProfiles(api)).await?;
        self.queue_sync_for_subscriptions(of_api, SubscriptionChange::RelatedDataChanged).await
    }
}
