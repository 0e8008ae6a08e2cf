//! Sessions. They are never cached, so ending one takes effect in every process at once.

use keyward_entity::session::{ActiveModel, Column, Entity, Model};
use sea_orm::{ColumnTrait, EntityTrait, NotSet, QueryFilter, QueryOrder, QuerySelect, Set};

use crate::domain::accounts::Session;
use crate::domain::values::{AccountId, ApiKeyId, Digest, RowId, SessionId, Timestamp};
use crate::store::engine::rows;
use crate::store::{Result, Tx, View};

/// Per account, or per integration key. Above this limit, the oldest sessions are ended.
const MAX_SESSIONS: u64 = 1000;

impl View<'_> {
    pub async fn session(&self, id: SessionId) -> Result<Option<Session>> {
        Entity::find_by_id(id.0).one(&self.db).await?.as_ref().map(read).transpose()
    }

    pub async fn session_with_digest(&self, digest: &Digest) -> Result<Option<Session>> {
        Entity::find()
            .filter(Column::Digest.eq(digest.0.to_vec()))
            .one(&self.db)
            .await?
            .as_ref()
            .map(read)
            .transpose()
    }
}

fn read(row: &Model) -> Result<Session> {
    Ok(Session {
        id: SessionId(row.id),
        account: AccountId(row.account_id),
        key: row.api_key_id.map(ApiKeyId),
        proof: rows::parse(&row.proof)?,
        expires_at: Timestamp(row.expires_at),
    })
}

impl Tx<'_> {
    pub async fn add_session(&self, session: &Session, digest: &Digest) -> Result<()> {
        let row = ActiveModel {
            id: NotSet,
            account_id: Set(session.account.0),
            api_key_id: Set(session.key.map(RowId::get)),
            proof: Set(session.proof.to_string()),
            digest: Set(digest.0.to_vec()),
            expires_at: Set(session.expires_at.0),
        };
        rows::insert_all(&self.db, [row]).await?;

        let of_key = session.key.map_or_else(|| Column::ApiKeyId.is_null(), |key| Column::ApiKeyId.eq(key.0));
        let siblings = Entity::find()
            .filter(Column::AccountId.eq(session.account.0))
            .filter(of_key)
            .order_by_desc(Column::Id);
        let too_old: Vec<i64> = siblings
            .select_only()
            .column(Column::Id)
            .offset(MAX_SESSIONS)
            .limit(MAX_SESSIONS)
            .into_tuple()
            .all(&self.db)
            .await?;
        rows::delete_in::<Entity>(&self.db, Column::Id, &too_old).await
    }

    pub async fn end_session(&self, id: SessionId) -> Result<()> {
        rows::delete_in::<Entity>(&self.db, Column::Id, &[id.0]).await
    }

    /// Leaves the sessions of the integration keys that the account created.
    pub async fn end_sessions_of(&self, account: AccountId) -> Result<()> {
        Entity::delete_many()
            .filter(Column::AccountId.eq(account.0))
            .filter(Column::ApiKeyId.is_null())
            .exec(&self.db)
            .await?;
        Ok(())
    }

    pub async fn end_sessions_of_key(&self, key: ApiKeyId) -> Result<()> {
        rows::delete_in::<Entity>(&self.db, Column::ApiKeyId, &[key.0]).await
    }
}
