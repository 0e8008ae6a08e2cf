//! Leases keep a task to one process at a time. A lease ends on drop, or soon after its process dies.

use std::time::Duration;

use keyward_entity::lease::{Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait, Func, OnConflict, Query};
use sea_orm::{ColumnTrait, Condition, ConnectionTrait, EntityTrait, QueryFilter};
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::domain::values::ApiId;
use crate::store::{Result, Store, Tx};

const TERM_MILLIS: i64 = 10_000;
const RENEWAL: Duration = Duration::from_secs(3);
const RETRY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub enum LeaseName {
    Purge,
    Counts,
    Mail,
    Provider(ApiId),
}

impl LeaseName {
    fn name(self) -> String {
        match self {
            Self::Purge => "purge".to_owned(),
            Self::Counts => "counts".to_owned(),
            Self::Mail => "mail".to_owned(),
            Self::Provider(api) => format!("provider:{api}"),
        }
    }
}

/// Renewed until it is dropped.
pub struct Lease {
    row: Condition,
    /// Cancelled on drop, and when a renewal finds that another process has the lease.
    end: CancellationToken,
    _end_on_drop: DropGuard,
}

impl Lease {
    /// As far as this process knows. Use [`Tx::still_holds`] where two holders would do harm.
    pub fn is_held(&self) -> bool {
        !self.end.is_cancelled()
    }

    /// Gives `work` up, and returns None, if the lease is lost.
    pub async fn while_held<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.end.run_until_cancelled(work).await
    }
}

impl Tx<'_> {
    /// False if another process has taken the lease over, for example after this one paused for long.
    pub async fn still_holds(&self, lease: &Lease) -> Result<bool> {
        Ok(Entity::find().filter(lease.row.clone()).one(&self.db).await?.is_some())
    }
}

impl Store {
    /// None if the lease is already held.
    pub async fn try_lease(&self, duty: LeaseName) -> Result<Option<Lease>> {
        let holder = fastrand::i64(..);
        let now = self.database.clock();
        // The absolute difference, since the clock may have stepped back.
        let has_lapsed =
            Expr::from(Func::abs(now.clone().sub(Expr::col((Entity, Column::RenewedAt))))).gt(TERM_MILLIS);
        let mut take_over = OnConflict::column(Column::Duty);
        take_over.update_columns([Column::Holder, Column::RenewedAt]).action_and_where(has_lapsed);
        let mut take = Query::insert();
        take.into_table(Entity)
            .columns([Column::Duty, Column::Holder, Column::RenewedAt])
            .on_conflict(take_over);
        take.values([duty.name().into(), holder.into(), now.clone()]).map_err(super::rows::damaged)?;
        if self.database.writer().execute(&take).await?.rows_affected() == 0 {
            return Ok(None);
        }

        let end = CancellationToken::new();
        let database = self.database.clone();
        let own = Condition::all().add(Column::Duty.eq(duty.name())).add(Column::Holder.eq(holder));
        let lease = Lease { row: own.clone(), end: end.clone(), _end_on_drop: end.clone().drop_guard() };
        // If either statement fails, the lease lapses by itself.
        self.lease_keepers.spawn(async move {
            while timeout(RENEWAL, end.cancelled()).await.is_err() {
                let renew =
                    Entity::update_many().col_expr(Column::RenewedAt, now.clone()).filter(own.clone());
                if renew.exec(database.writer()).await.is_ok_and(|renewed| renewed.rows_affected == 0) {
                    tracing::warn!(duty = duty.name(), "lost a lease; leaving its work to another server");
                    end.cancel();
                }
            }
            let _ = Entity::delete_many().filter(own).exec(database.writer()).await;
        });
        Ok(Some(lease))
    }

    /// Waits until the lease is free.
    pub async fn lease(&self, duty: LeaseName) -> Result<Lease> {
        loop {
            if let Some(lease) = self.try_lease(duty).await? {
                return Ok(lease);
            }
            sleep(RETRY).await;
        }
    }
}
