//! API keys.

use keyward_entity::api_key::{ActiveModel, Column, Entity, Model};
use sea_orm::{ColumnTrait, EntityTrait, NotSet, QueryFilter, QueryOrder, Select, Set};

use super::{Result, Tx, View, rows};
use crate::crypto::vault::Row;
use crate::domain::api_key::{ApiKey, ApiKeySecret};
use crate::domain::id::{AccountId, ApiKeyId, RowId};
use crate::domain::text::{Name, Secret, Text};
use crate::domain::time::Timestamp;
use crate::domain::token::Digest;

impl View<'_> {
    pub async fn api_keys(&self, ids: &[ApiKeyId]) -> Result<Vec<ApiKey>> {
        rows::select_in::<Entity>(&self.db, Column::Id, &rows::raw(ids))
            .await?
            .into_iter()
            .map(read)
            .collect()
    }

    pub async fn api_key_with_digest(&self, digest: &Digest) -> Result<Option<ApiKey>> {
        self.first_api_key(Entity::find().filter(Column::Digest.eq(digest.0.to_vec()))).await
    }

    pub async fn api_key_named(&self, owner: AccountId, name: &Name) -> Result<Option<ApiKey>> {
        self.first_api_key(
            Entity::find().filter(Column::OwnerId.eq(owner.0)).filter(Column::NameKey.eq(name.key())),
        )
        .await
    }

    async fn first_api_key(&self, select: Select<Entity>) -> Result<Option<ApiKey>> {
        select.order_by_asc(Column::Id).one(&self.db).await?.map(read).transpose()
    }
}

fn read(row: Model) -> Result<ApiKey> {
    Ok(ApiKey {
        id: ApiKeyId(row.id),
        kind: rows::parse(&row.kind)?,
        name: Text::stored(row.name),
        owner: row.owner_id.map(AccountId),
        digest: rows::digest(&row.digest)?,
        expires_at: row.expires_at.map(Timestamp),
    })
}

impl Tx<'_> {
    /// `secret` is needed for a new key. Without it, an existing key keeps its own.
    pub async fn save_api_key(&mut self, key: &mut ApiKey, secret: Option<&ApiKeySecret>) -> Result<()> {
        let mut sealed = NotSet;
        if let Some(secret) = secret {
            key.digest = self.vault().api_key_digest(secret.expose());
            sealed = Set(self.vault().seal(Row::ApiKey(&key.digest), secret.expose().as_bytes())?);
        }
        let row = ActiveModel {
            id: rows::id(key.id),
            kind: Set(key.kind.to_string()),
            name: Set(key.name.to_string()),
            name_key: Set(key.name.key()),
            owner_id: Set(key.owner.map(RowId::get)),
            digest: Set(key.digest.0.to_vec()),
            sealed,
            expires_at: Set(key.expires_at.map(|at| at.0)),
            created_at: rows::created(key.id, self.now()),
            updated_at: Set(self.now().0),
            ..Default::default()
        };
        rows::save(&self.db, &mut key.id, row).await
    }
}
