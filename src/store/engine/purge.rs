//! Deletes obsolete rows, in small batches so that requests are not held up.
//!
//! Apart from old usage and audit entries, purging changes no response: every row had already expired or ended.

use std::time::Duration;

use keyward_entity::{
    access_token as token, application, audit_event, change, consumer_secret as secret, count_batch,
    password_link as link, quota_count as count, session, shared_count, usage, used_jti,
};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select, Set};

use super::rows;
use crate::domain::usage::{HOUR, Period};
use crate::domain::values::{Choice, Timestamp};
use crate::store::applications::deleted;
use crate::store::tokens::used_jtis;
use crate::store::{Result, Store};

const BATCH: u64 = 500;

/// A process that is further behind than this drops its caches instead.
const FEED_RETENTION: Duration = Duration::from_mins(10);

#[derive(Clone, Copy)]
pub struct Retention {
    pub usage: Duration,
    /// None keeps the audit trail for ever.
    pub audit: Option<Duration>,
}

impl Store {
    /// How long a token may still take to be inserted after its secret or its signing key has ended.
    pub const SETTLING_TIME: Duration = Duration::from_mins(1);

    pub async fn purge(&self, retention: Retention) -> Result<()> {
        let now = self.now();
        self.delete_all(token::Entity::find().filter(token::Column::ExpiresAt.lte(now.0)), token::Column::Id)
            .await?;
        self.purge_ended_secrets(now).await?;
        self.purge_retired_keys_tokens().await?;
        self.delete_all(
            session::Entity::find().filter(session::Column::ExpiresAt.lte(now.0)),
            session::Column::Id,
        )
        .await?;
        self.delete_all(link::Entity::find().filter(link::Column::ExpiresAt.lte(now.0)), link::Column::Id)
            .await?;
        let old = used_jti::Column::ExpiresAt.lte((now - used_jtis::MARGIN).0);
        self.delete_all(used_jti::Entity::find().filter(old), used_jti::Column::Id).await?;
        for period in Period::ALL {
            let oldest = (period.kept_since(now) - period.bucket()).0;
            let select = shared_count::Entity::find()
                .filter(shared_count::Column::Period.eq(period.as_str()))
                .filter(shared_count::Column::BucketStart.lt(oldest));
            self.delete_all(select, shared_count::Column::Id).await?;
            let old = count::Column::BucketStart.lt(oldest);
            let select = count::Entity::find().filter(count::Column::Period.eq(period.as_str())).filter(old);
            self.delete_all(select, count::Column::Id).await?;
        }
        let old = usage::Column::Hour.lte((now - retention.usage - HOUR).0);
        self.delete_all(usage::Entity::find().filter(old), usage::Column::Id).await?;
        // Kept for at least a month, since their quota counts are copied if a profile becomes shared.
        let unneeded = deleted::deleted_before(now - retention.usage.max(Period::Month.window()) - HOUR);
        self.delete_all(unneeded, application::Column::Id).await?;
        self.delete_all(self.old_count_batches(), count_batch::Column::Id).await?;
        let old = change::Column::CreatedAt.lt((now - FEED_RETENTION).0);
        self.delete_all(change::Entity::find().filter(old), change::Column::Id).await?;
        match retention.audit {
            Some(age) => self.purge_audit_before(now - age).await,
            None => Ok(()),
        }
    }

    /// Looks only at the oldest entries, so that a purge with nothing to do does not read the whole trail.
    async fn purge_audit_before(&self, end: Timestamp) -> Result<()> {
        use audit_event::Column::{At, Id};
        loop {
            let oldest =
                audit_event::Entity::find().select_only().columns([Id, At]).order_by_asc(Id).limit(BATCH);
            let oldest: Vec<(i64, i64)> = oldest.into_tuple().all(self.database.reader()).await?;
            let ids = Vec::from_iter(oldest.into_iter().filter(|(_, at)| *at < end.0).map(|(id, _)| id));
            if ids.is_empty() {
                return Ok(());
            }
            rows::delete_in::<audit_event::Entity>(self.database.writer(), Id, &ids).await?;
        }
    }

    /// The search runs on a reader, so the write lock is held only for the deletion.
    async fn delete_batch<E: EntityTrait>(&self, select: Select<E>, id: E::Column) -> Result<Vec<i64>> {
        let ids: Vec<i64> =
            select.select_only().column(id).limit(BATCH).into_tuple().all(self.database.reader()).await?;
        rows::delete_in::<E>(self.database.writer(), id, &ids).await?;
        Ok(ids)
    }

    async fn delete_all<E: EntityTrait>(&self, select: Select<E>, id: E::Column) -> Result<()> {
        while self.delete_batch(select.clone(), id).await?.len() as u64 == BATCH {}
        Ok(())
    }

    async fn purge_ended_secrets(&self, now: Timestamp) -> Result<()> {
        let ended = sea_orm::Condition::any()
            .add(secret::Column::KeyPairId.is_null())
            .add(secret::Column::EndsAt.lte(now.0));
        for row in secret::Entity::find().filter(ended).all(self.database.reader()).await? {
            self.delete_all(
                token::Entity::find().filter(token::Column::SecretId.eq(row.id)),
                token::Column::Id,
            )
            .await?;
            match row.ends_at.map(Timestamp).filter(|end| *end <= now) {
                Some(end) if now.since(end) >= Self::SETTLING_TIME => {
                    rows::delete_in::<secret::Entity>(self.database.writer(), secret::Column::Id, &[row.id])
                        .await?;
                }
                Some(_) => {}
                None => {
                    let update = secret::Entity::update_many()
                        .set(secret::ActiveModel { ends_at: Set(Some(now.0)), ..Default::default() });
                    update.filter(secret::Column::Id.eq(row.id)).exec(self.database.writer()).await?;
                }
            }
        }
        Ok(())
    }

    async fn purge_retired_keys_tokens(&self) -> Result<()> {
        let ring = self.key_ring();
        let retired: Vec<_> =
            ring.schedule.0.iter().filter(|key| !key.is_published()).map(|key| key.id.0).collect();
        // There is no index on the signing key, so scan the table once, in id order.
        let mut after = (!retired.is_empty()).then_some(0);
        while let Some(last) = after {
            let select = token::Entity::find()
                .filter(token::Column::Id.gt(last))
                .filter(token::Column::SigningKeyId.is_in(retired.iter().copied()))
                .order_by_asc(token::Column::Id);
            after = self.delete_batch(select, token::Column::Id).await?.pop();
        }
        Ok(())
    }
}
