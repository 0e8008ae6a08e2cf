//! Standing blocks: the subscriptions that have a withdrawal, and the parties that each applies to.
//!
//! A party stays recorded, so moving or deleting the application does not lift the block for anyone.

use std::collections::HashMap;

use keyward_entity::subscription::{Column, Entity};
use keyward_entity::{api_key, application, subscription_party as party};
use sea_orm::sea_query::{OnConflict, SelectStatement};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, Select, Set};

use crate::crypto::vault::{DigestKind, Vault};
use crate::domain::accounts::Rank;
use crate::domain::applications::Application;
use crate::domain::subscriptions::{Block, Party, Subscription};
use crate::domain::values::{AccountId, ApiId, OrganizationId, Page, PageRequest, SubscriptionId, Text};
use crate::store::engine::{listing, rows};
use crate::store::{Result, Tx, View};

/// A project id is stored as a digest, because text from a portal has to be erasable.
pub(in crate::store) fn party_key(vault: &Vault, party: &Party) -> String {
    match party {
        Party::Account(id) => format!("account:{id}"),
        Party::Organization(id) => format!("organization:{id}"),
        Party::Project(id) => {
            format!("project:{:016x}", vault.digest(DigestKind::Project, [id.as_str()]).fingerprint().0)
        }
    }
}

fn read_party(key: &str) -> Option<Party> {
    match key.split_once(':')? {
        ("account", id) => id.parse().ok().map(AccountId).map(Party::Account),
        ("organization", id) => id.parse().ok().map(OrganizationId).map(Party::Organization),
        _ => None,
    }
}

pub(in crate::store) fn subscriptions_with_parties() -> SelectStatement {
    listing::ids(party::Entity::find(), party::Column::SubscriptionId)
}

/// Finds the blocks of projects directly, since one stored by an earlier database format has no party row.
fn blocked_projects(projects: Condition) -> Condition {
    let projects = listing::ids(application::Entity::find().filter(projects), application::Column::Id);
    Condition::all().add(Column::BlockedBy.is_not_null()).add(Column::ApplicationId.in_subquery(projects))
}

fn blocks_at(api: ApiId) -> Select<Entity> {
    let is_project = Condition::all().add(application::Column::ProjectId.is_not_null());
    let is_withdrawal = Condition::any()
        .add(Column::Id.in_subquery(subscriptions_with_parties()))
        .add(blocked_projects(is_project));
    Entity::find().filter(Column::ApiId.eq(api.0)).filter(is_withdrawal)
}

impl View<'_> {
    /// The subscriptions to `api` whose withdrawals apply to any of `parties`.
    pub async fn blocks_against(&self, api: ApiId, parties: &[Party]) -> Result<Vec<Subscription>> {
        let mut found = self.blocks_at_any_api(parties).await?;
        found.retain(|subscription| subscription.api == api);
        Ok(found)
    }

    pub async fn blocks_at_any_api(&self, parties: &[Party]) -> Result<Vec<Subscription>> {
        let keys = Vec::from_iter(parties.iter().map(|party| party_key(self.vault(), party)));
        let noted = rows::select_in::<party::Entity>(&self.db, party::Column::Party, &keys).await?;
        let mut ids = Vec::from_iter(noted.iter().map(|row| SubscriptionId(row.subscription_id)));
        if let Some(Party::Project(id)) = parties.first() {
            let has_id = Condition::all().add(application::Column::ProjectId.eq(id.as_str()));
            ids.extend(self.subscription_ids(Entity::find().filter(blocked_projects(has_id))).await?);
        }
        ids.sort_unstable();
        ids.dedup();
        self.subscriptions(&ids).await
    }

    /// Includes the ended ones.
    pub async fn subscriptions_to(&self, api: ApiId) -> Result<Vec<Subscription>> {
        self.subscriptions(&self.subscription_ids(Entity::find().filter(Column::ApiId.eq(api.0))).await?)
            .await
    }

    pub async fn subscriptions_with_blocks(&self, api: ApiId) -> Result<Vec<Subscription>> {
        self.subscriptions(&self.subscription_ids(blocks_at(api)).await?).await
    }

    /// The API's subscriptions that were denied anything short of a block, with or without a standing block.
    pub async fn subscriptions_with_denials(&self, api: ApiId) -> Result<Vec<Subscription>> {
        let select = Entity::find().filter(Column::ApiId.eq(api.0)).filter(Column::Denials.is_not_null());
        self.subscriptions(&self.subscription_ids(select).await?).await
    }

    /// The highest rank that has revoked a key of one of the API's subscriptions.
    pub async fn highest_key_revocation(&self, api: ApiId) -> Result<Option<Rank>> {
        let subscriptions = listing::ids(Entity::find().filter(Column::ApiId.eq(api.0)), Column::Id);
        let revoked = api_key::Entity::find()
            .filter(api_key::Column::SubscriptionId.in_subquery(subscriptions))
            .filter(api_key::Column::RevokedBy.is_not_null());
        let ranks = revoked.select_only().column(api_key::Column::RevokedBy).distinct();
        let ranks: Vec<String> = ranks.into_tuple().all(&self.db).await?;
        Ok(ranks.iter().map(|rank| rows::parse(rank)).collect::<Result<Vec<Rank>>>()?.into_iter().max())
    }

    pub async fn page_of_blocks(&self, api: ApiId, page: &PageRequest) -> Result<Page<Block>> {
        let named = page.search.is_some().then(|| {
            let found =
                application::Entity::find().filter(listing::search(page, application::Column::NameKey));
            Column::ApplicationId.in_subquery(listing::ids(found, application::Column::Id))
        });
        let select = blocks_at(api).filter(Condition::all().add_option(named));
        let ids = listing::page_of_ids(&self.db, select, Column::Id, page).await?;
        Ok(Page { items: self.blocks(&ids.items).await?, total: ids.total })
    }

    /// The standing blocks whose subscriptions have ended, across all APIs.
    pub async fn blocks_of_ended_subscriptions(&self) -> Result<Vec<Block>> {
        let select = Entity::find()
            .filter(Column::Id.in_subquery(subscriptions_with_parties()))
            .filter(Column::EndedAt.is_not_null());
        let mut blocks = self.blocks(&self.subscription_ids(select).await?).await?;
        blocks.retain(|block| block.subscription.access_withdrawn_by().is_some());
        Ok(blocks)
    }

    async fn blocks(&self, ids: &[SubscriptionId]) -> Result<Vec<Block>> {
        let subscriptions = self.subscriptions(ids).await?;
        let mut parties =
            rows::Children::load::<party::Entity>(&self.db, party::Relation::Subscription, &rows::raw(ids))
                .await?;
        let applications =
            Vec::from_iter(subscriptions.iter().map(|subscription| subscription.application.0));
        let applications =
            rows::select_in::<application::Entity>(&self.db, application::Column::Id, &applications).await?;
        let applications: HashMap<_, _> = applications.iter().map(|row| (row.id, row)).collect();
        let block = |subscription: Subscription| {
            let application = applications.get(&subscription.application.0)?;
            Some(Block {
                application: Text::stored(application.name.clone()),
                is_application_deleted: application.deleted_at.is_some(),
                parties: parties.take(subscription.id.0).filter_map(|row| read_party(&row.party)).collect(),
                subscription,
            })
        };
        Ok(subscriptions.into_iter().filter_map(block).collect())
    }

    async fn subscription_ids(&self, select: Select<Entity>) -> Result<Vec<SubscriptionId>> {
        let mut ids: Vec<i64> = select.select_only().column(Column::Id).into_tuple().all(&self.db).await?;
        ids.sort_unstable();
        Ok(ids.into_iter().map(SubscriptionId).collect())
    }
}

impl Tx<'_> {
    /// Records the current parties of a subscription that has a withdrawal.
    pub(in crate::store) async fn note_parties(
        &self,
        application: &Application,
        subscription: &Subscription,
    ) -> Result<()> {
        let mut parties = application.parties();
        parties.extend(subscription.maker.map(Party::Account).filter(|maker| !parties.contains(maker)));
        self.add_parties(subscription.id, &parties).await
    }

    pub(in crate::store) async fn add_parties(
        &self,
        subscription: SubscriptionId,
        parties: &[Party],
    ) -> Result<()> {
        let row = |party| party::ActiveModel {
            subscription_id: Set(subscription.0),
            party: Set(party_key(self.vault(), party)),
        };
        rows::upsert_all(&self.db, Vec::from_iter(parties.iter().map(row)), OnConflict::new().do_nothing())
            .await
    }

    /// Makes the block of `to` apply to the parties of the block of `from`, and to no others.
    pub async fn copy_parties(&self, from: SubscriptionId, to: SubscriptionId) -> Result<()> {
        let found =
            rows::select_in::<party::Entity>(&self.db, party::Column::SubscriptionId, &[from.0]).await?;
        // The block of a project from an earlier database format has no party row.
        if found.is_empty() {
            return Ok(());
        }
        let copy =
            |row: party::Model| party::ActiveModel { subscription_id: Set(to.0), party: Set(row.party) };
        rows::replace(&self.db, party::Column::SubscriptionId, to.0, found.into_iter().map(copy).collect())
            .await
    }

    pub(super) async fn forget_parties(&self, subscription: SubscriptionId) -> Result<()> {
        rows::delete_in::<party::Entity>(&self.db, party::Column::SubscriptionId, &[subscription.0]).await
    }

    /// Frees one party from one block.
    pub async fn release_party(&self, subscription: SubscriptionId, party: &Party) -> Result<()> {
        party::Entity::delete_by_id((subscription.0, party_key(self.vault(), party))).exec(&self.db).await?;
        Ok(())
    }

    /// For an account or an organization that is being deleted. Its id is never used again.
    pub(in crate::store) async fn forget_party(&self, party: &Party) -> Result<()> {
        let is_it = party::Column::Party.eq(party_key(self.vault(), party));
        party::Entity::delete_many().filter(is_it).exec(&self.db).await?;
        Ok(())
    }
}
