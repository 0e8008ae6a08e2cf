//! API keys.

use std::collections::HashSet;
use std::sync::Arc;

use keyward_entity::api_key::{ActiveModel, Column, Entity, Model};
use keyward_entity::subscription;
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, NotSet, PaginatorTrait, QueryFilter, QueryOrder, Select, Set,
};

use crate::crypto::vault::SealedFor;
use crate::domain::accounts::{ApiKey, ApiKeyKind, ApiKeySecret, Authority};
use crate::domain::applications::Application;
use crate::domain::projects::SubscriptionChange;
use crate::domain::values::{
    AccountId, ApiKeyId, ApplicationId, Choice, Digest, Name, OrganizationId, Page, PageRequest, RowId,
    Secret, SubscriptionId, Text, Timestamp,
};
use crate::store::engine::cache::get_or_load;
use crate::store::engine::feed::Change;
use crate::store::engine::{listing, rows};
use crate::store::{Result, Store, Tx, View, with_timeout};

#[derive(Default)]
pub struct ApiKeyFilter {
    pub kind: Option<ApiKeyKind>,
    pub owner: Option<AccountId>,
}

fn personal() -> Condition {
    Condition::all().add(
        Column::Kind
            .is_in(ApiKeyKind::ALL.iter().filter(|kind| kind.is_personal()).map(|kind| kind.as_str())),
    )
}

/// A key that calls APIs, and the application that it calls through.
pub struct GatewayKey {
    pub key: ApiKey,
    pub application: ApplicationId,
}

/// More values than this in one call are looked up in one read, and are not cached.
const CACHED_LOOKUPS: usize = 4;

impl Store {
    /// For each digest, whether it is that of an API key of any kind, in any state.
    pub async fn are_api_keys(&self, digests: &[Digest]) -> Result<Vec<bool>> {
        if digests.len() > CACHED_LOOKUPS {
            return with_timeout(self.read_are_api_keys(digests)).await;
        }
        let mut answers = Vec::new();
        for digest in digests {
            let load = || async { Result::<_>::Ok(self.read_are_api_keys(&[*digest]).await?.pop()) };
            answers
                .push(get_or_load(&self.caches.is_api_key, &digest.fingerprint(), load).await? == Some(true));
        }
        Ok(answers)
    }

    async fn read_are_api_keys(&self, digests: &[Digest]) -> Result<Vec<bool>> {
        let wanted = Vec::from_iter(digests.iter().map(|digest| digest.0.to_vec()));
        let found = rows::select_in::<Entity>(self.database.reader(), Column::Digest, &wanted).await?;
        let found: HashSet<_> = found.into_iter().map(|row| row.digest).collect();
        Ok(wanted.iter().map(|digest| found.contains(digest)).collect())
    }
    /// Also returns revoked and expired keys. The caller must check the status.
    pub async fn gateway_key(&self, digest: &Digest) -> Result<Option<Arc<GatewayKey>>> {
        let load = || async {
            // Check for the row first, so that an unknown key costs only one statement.
            if Entity::find()
                .filter(Column::Digest.eq(digest.0.to_vec()))
                .one(self.database.reader())
                .await?
                .is_none()
            {
                return Ok(None);
            }
            let view = self.view().await?;
            let Some(key) = view.api_key_with_digest(digest).await?.filter(|key| !key.kind.manages()) else {
                return Result::<_>::Ok(None);
            };
            let application = match (key.subscription, key.owner) {
                (Some(id), _) => view.subscription(id).await?.map(|subscription| subscription.application),
                (None, Some(owner)) => {
                    view.application_named(owner, &Application::default_for(owner).name).await?
                }
                (None, None) => None,
            };
            Ok(application.map(|application| Arc::new(GatewayKey { key, application })))
        };
        let found = get_or_load(&self.caches.gateway_keys, &digest.fingerprint(), load).await?;
        Ok(found.filter(|found| found.key.digest.matches(digest)))
    }
}

impl View<'_> {
    pub async fn api_keys(&self, ids: &[ApiKeyId]) -> Result<Vec<ApiKey>> {
        rows::select_in::<Entity>(&self.db, Column::Id, &rows::raw(ids))
            .await?
            .into_iter()
            .map(read)
            .collect()
    }

    pub async fn subscription_keys(&self, ids: &[SubscriptionId]) -> Result<Vec<ApiKey>> {
        rows::select_in::<Entity>(&self.db, Column::SubscriptionId, &rows::raw(ids))
            .await?
            .into_iter()
            .map(read)
            .collect()
    }

    pub async fn api_key_with_digest(&self, digest: &Digest) -> Result<Option<ApiKey>> {
        self.newest_api_key(Entity::find().filter(Column::Digest.eq(digest.0.to_vec()))).await
    }

    /// Returns the newest match, since a rotation leaves the old key with the same name.
    pub async fn api_key_named(&self, owner: AccountId, name: &Name) -> Result<Option<ApiKey>> {
        self.newest_api_key(
            Entity::find()
                .filter(personal())
                .filter(Column::OwnerId.eq(owner.0))
                .filter(Column::NameKey.eq(name.key())),
        )
        .await
    }

    /// Oldest first.
    pub async fn all_personal_keys(&self) -> Result<Vec<ApiKey>> {
        Entity::find()
            .filter(personal())
            .order_by_asc(Column::Id)
            .all(&self.db)
            .await?
            .into_iter()
            .map(read)
            .collect()
    }

    pub async fn page_of_api_keys(
        &self,
        authority: &Authority,
        filter: &ApiKeyFilter,
        page: &PageRequest,
    ) -> Result<Page<ApiKey>> {
        let within = if authority.is_everything() {
            Condition::all().add(Column::SubscriptionId.is_null())
        } else {
            let own = personal().add(Column::OwnerId.is_in(authority.owner.map(RowId::get)));
            Condition::any()
                .add(own)
                .add(Column::OrganizationId.is_in(authority.organizations.iter().map(|id| id.0)))
        };
        let wanted = listing::search(page, Column::NameKey)
            .add(within)
            .add_option(filter.kind.map(|kind| Column::Kind.eq(kind.as_str())))
            .add_option(filter.owner.map(|id| Column::OwnerId.eq(id.0)));
        listing::page_of_rows(&self.db, Entity::find().filter(wanted).order_by_asc(Column::Id), page)
            .await?
            .try_map(read)
    }

    /// Oldest first.
    pub async fn resource_keys_of(&self, owner: AccountId) -> Result<Vec<ApiKeySecret>> {
        let select = Entity::find()
            .filter(Column::OwnerId.eq(owner.0))
            .filter(Column::Kind.eq(ApiKeyKind::Resource.as_str()));
        let open = |row: &Model| {
            Ok(self.vault().open_secret(SealedFor::ApiKey(&rows::digest(&row.digest)?), &row.sealed)?)
        };
        select.order_by_asc(Column::Id).all(&self.db).await?.iter().map(open).collect()
    }

    pub async fn count_api_keys(&self, owner: AccountId) -> Result<u64> {
        Ok(Entity::find().filter(Column::OwnerId.eq(owner.0)).count(&self.db).await?)
    }

    pub async fn reveal_api_key(&self, key: &ApiKey) -> Result<ApiKeySecret> {
        let row = Entity::find_by_id(key.id.0)
            .one(&self.db)
            .await?
            .ok_or_else(|| rows::damaged("an API key is missing"))?;
        Ok(self.vault().open_secret(SealedFor::ApiKey(&key.digest), &row.sealed)?)
    }

    async fn newest_api_key(&self, select: Select<Entity>) -> Result<Option<ApiKey>> {
        select.order_by_desc(Column::Id).one(&self.db).await?.map(read).transpose()
    }
}

fn read(row: Model) -> Result<ApiKey> {
    let permissions = row.permissions.as_deref().map(rows::from_json).transpose()?;
    let revoked_by = row.revoked_by.as_deref().map(rows::parse).transpose()?;
    Ok(ApiKey {
        id: ApiKeyId(row.id),
        kind: rows::parse(&row.kind)?,
        name: Text::stored(row.name),
        owner: row.owner_id.map(AccountId),
        integration: row.organization_id.map(OrganizationId).zip(permissions),
        subscription: row.subscription_id.map(SubscriptionId),
        note: Text::stored(row.note),
        at_provider: row.at_provider.as_deref().map(rows::from_json).transpose()?,
        digest: rows::digest(&row.digest)?,
        expires_at: row.expires_at.map(Timestamp),
        is_replaced: row.is_replaced,
        revoked: row.revoked_at.map(Timestamp).zip(revoked_by),
        timestamps: rows::timestamps(row.created_at, row.updated_at),
    })
}

impl Tx<'_> {
    /// `secret` is required for a new key. With None, an existing key keeps its secret.
    pub async fn save_api_key(&mut self, key: &mut ApiKey, secret: Option<&ApiKeySecret>) -> Result<()> {
        if key.id.is_saved() {
            self.mark_changed(Change::ApiKey(key.digest.fingerprint()));
        }
        let mut sealed = NotSet;
        if let Some(secret) = secret {
            key.digest = self.vault().api_key_digest(secret.expose());
            // A key with the same value may still be cached, if it was deleted along with its account.
            self.mark_changed(Change::ApiKey(key.digest.fingerprint()));
            sealed = Set(self.vault().seal(SealedFor::ApiKey(&key.digest), secret.expose().as_bytes())?);
        }
        let row = ActiveModel {
            id: rows::id(key.id),
            kind: Set(key.kind.to_string()),
            name: Set(key.name.to_string()),
            name_key: Set(key.name.key()),
            owner_id: Set(key.owner.map(RowId::get)),
            organization_id: Set(key.integration.as_ref().map(|(organization, _)| organization.0)),
            permissions: Set(key
                .integration
                .as_ref()
                .map(|(_, permissions)| rows::to_json(permissions))
                .transpose()?),
            subscription_id: Set(key.subscription.map(RowId::get)),
            note: Set(key.note.to_string()),
            at_provider: Set(key.at_provider.as_ref().map(rows::to_json).transpose()?),
            digest: Set(key.digest.0.to_vec()),
            sealed,
            expires_at: Set(key.expires_at.map(|at| at.0)),
            is_replaced: Set(key.is_replaced),
            revoked_at: Set(key.revoked.map(|(at, _)| at.0)),
            revoked_by: Set(key.revoked.map(|(_, rank)| rank.to_string())),
            created_at: rows::created(key.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut key.id, row).await?;
        self.queue_sync_for_key(key, SubscriptionChange::Changed).await
    }

    async fn queue_sync_for_key(&mut self, key: &ApiKey, change_kind: SubscriptionChange) -> Result<()> {
        let Some(id) = key.subscription else { return Ok(()) };
        self.queue_sync_for_subscriptions(subscription::Column::Id.eq(id.0), change_kind).await
    }

    pub async fn delete_api_key(&mut self, key: &ApiKey) -> Result<()> {
        self.queue_sync_for_key(key, SubscriptionChange::KeysGone).await?;
        if key.subscription.is_some() {
            self.note_erasure().await?;
        }
        self.mark_changed(Change::ApiKey(key.digest.fingerprint()));
        rows::delete_in::<Entity>(&self.db, Column::Id, &[key.id.0]).await
    }
}
