//! Providers and portals: their columns, and the jobs that a change leaves for them.
//!
//! The jobs are added where rows are written, in the same transaction, so that no door can forget one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use keyward_entity::{api, api_key, application, organization, subscription};
use sea_orm::sea_query::IntoCondition;
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, Set};

use crate::crypto::vault::Row;
use crate::domain::audit::Door;
use crate::domain::projects::remote::Remote;
use crate::domain::projects::sync::{ChangedSubscription, Errand, Fate, KeyCopy, Listeners};
use crate::domain::values::id::{AccountId, ApiId, ApiKeyId, ApplicationId};
use crate::domain::values::text::Secret;
use crate::store::engine::{listing, rows};
use crate::store::{Result, Tx, View};

impl View<'_> {
    pub(in crate::store) fn read_remote(
        &self,
        row: Row<'_>,
        contact: Option<&str>,
        sealed: Option<&[u8]>,
    ) -> Result<Option<Remote>> {
        let (Some(contact), Some(sealed)) = (contact, sealed) else { return Ok(None) };
        Ok(Some(Remote {
            contact: rows::from_json(contact)?,
            password: self.vault().open_secret(row, sealed)?,
        }))
    }

    pub(in crate::store) fn remote_columns(
        &self,
        row: Row<'_>,
        remote: Option<&Remote>,
    ) -> Result<(Option<String>, Option<Vec<u8>>)> {
        let Some(Remote { contact, password }) = remote else { return Ok((None, None)) };
        Ok((Some(rows::to_json(contact)?), Some(self.vault().seal(row, password.expose().as_bytes())?)))
    }
}

impl Tx<'_> {
    /// Only the APIs that have any. Most instances have none, and then pay this one query.
    async fn listeners(&mut self) -> Result<Arc<HashMap<i64, Listeners>>> {
        if let Some(known) = &self.listeners {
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
        let door = self.door();
        let listeners = |(id, provider, portal): (i64, bool, Option<bool>)| {
            (id, Listeners { provider, portal: portal == Some(true) }.except_source(door))
        };
        Ok(self.listeners.insert(Arc::new(found.into_iter().map(listeners).collect())).clone())
    }

    pub(in crate::store) async fn pass_on_profiles(&mut self, api: ApiId) -> Result<()> {
        if self.listeners().await?.get(&api.0).is_some_and(|listeners| listeners.portal) {
            self.ask_for(Errand::AnnounceProfiles(api)).await?;
        }
        Ok(())
    }

    pub(in crate::store) async fn pass_on_subscriptions(
        &mut self,
        which: impl IntoCondition,
        fate: Fate,
    ) -> Result<()> {
        let listeners = self.listeners().await?;
        if listeners.is_empty() {
            return Ok(());
        }
        let mut found = subscription::Entity::find().filter(which).all(&self.db).await?;
        found.retain(|row| listeners.contains_key(&row.api_id));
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
            for (errand, copy) in
                listeners.get(&row.api_id).copied().unwrap_or_default().tasks_for(&changed, fate)
            {
                self.add_job(errand, key.filter(|_| copy == KeyCopy::Carried)).await?;
            }
        }
        Ok(())
    }

    /// For an account that has been disabled or enabled, since its keys at providers end and begin with that.
    pub async fn pass_on_standing_of(&mut self, owner: AccountId) -> Result<()> {
        let owned = application::Entity::find().filter(application::Column::OwnerId.eq(owner.0));
        let theirs =
            subscription::Column::ApplicationId.in_subquery(listing::ids(owned, application::Column::Id));
        self.pass_on_subscriptions(theirs, Fate::Described).await
    }

    /// Brings everything into step with a provider that is new, or has another password.
    pub(in crate::store) async fn introduce_provider(
        &mut self,
        api: ApiId,
        is_at_new_url: bool,
    ) -> Result<()> {
        let of_api = subscription::Column::ApiId.eq(api.0);
        if is_at_new_url {
            // It may be another company. If it is the same, its keys are adopted again.
            let own =
                listing::ids(subscription::Entity::find().filter(of_api.clone()), subscription::Column::Id);
            let forget = api_key::Entity::update_many()
                .set(api_key::ActiveModel { at_provider: Set(None), ..Default::default() });
            forget.filter(api_key::Column::SubscriptionId.in_subquery(own)).exec(&self.db).await?;
        }
        self.ask_for(Errand::PullProfiles(api)).await?;
        self.pass_on_subscriptions(of_api, Fate::Described).await
    }
}
