//! Adding the saved batches of calls to the quota counts and the usage. Any process may add any batch.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use keyward_entity::count_mark::Model as Mark;
use keyward_entity::{
    count_batch as batch, count_mark as mark, quota_count as count, shared_count, shared_quota, subscription,
    usage,
};
use sea_orm::sea_query::{Expr, ExprTrait, OnConflict};
use sea_orm::{
    ActiveModelTrait, ColumnTrait, EntityTrait, NotSet, QueryFilter, QueryOrder, QuerySelect, QueryTrait, Set,
};

use super::journal::{BatchId, read_calls};
use super::shared_quotas::{self, read_count};
use crate::domain::applications::KeyType;
use crate::domain::usage::{
    BucketCount, CallCounts, CallStats, MeterId, MeterOwner, UsageKey, lines_between,
};
use crate::domain::values::{SharedQuotaId, SubscriptionId, Timestamp};
use crate::store::engine::database::Transaction;
use crate::store::engine::leases::LeaseName;
use crate::store::engine::rows;
use crate::store::{Result, Store, StoreError};

/// A backlog of up to this many lines is added without delay.
const FEW_LINES: i64 = 1000;

/// A larger backlog waits this long, so that a busy subscription's batches merge into a few row updates.
const INTERVAL: Duration = Duration::from_secs(10);

/// Subscriptions per transaction. Small, so that token writes do not wait long for the write lock.
const SLICE: usize = 250;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum JournalCompaction {
    IfDue,
    Now,
}

/// A meter's calls, as summed in the count tables.
#[derive(Clone, Default)]
pub struct SummedCounts {
    pub counts: Vec<BucketCount>,
    /// The last batch that `counts` includes.
    pub through: BatchId,
}

/// A subquery for the id of the last batch that was fully added. Null if there is none yet.
pub(super) fn last_added() -> Expr {
    mark::Entity::find().select_only().column(mark::Column::Added).into_query().into()
}

impl Store {
    pub async fn summed_counts(&self, meter: MeterId) -> Result<SummedCounts> {
        let found = self.loaders.counts.load(meter, |meters| self.summed_counts_of(meters)).await?;
        Ok(found.unwrap_or_default())
    }

    async fn summed_counts_of(&self, meters: Vec<MeterId>) -> Result<HashMap<MeterId, SummedCounts>> {
        let view = self.view().await?;
        let subscriptions =
            Vec::from_iter(meters.iter().filter_map(|meter| Some(meter.of.subscription()?.0)));
        let shared = Vec::from_iter(meters.iter().filter_map(|meter| Some(meter.of.shared()?.0)));
        let mark = mark::Entity::find().one(&view.db).await?.unwrap_or_default();
        let start = |meter: MeterId| {
            let through = if i64::from(meter.of) < mark.next_subscription { mark.adding } else { mark.added };
            (meter, SummedCounts { counts: Vec::new(), through: BatchId(through) })
        };
        let mut found: HashMap<_, _> = meters.into_iter().map(start).collect();
        let mut add = |of, key_type, count| {
            if let Some(added) = found.get_mut(&MeterId { of, key_type }) {
                added.counts.push(count);
            }
        };
        for row in
            rows::select_in::<count::Entity>(&view.db, count::Column::SubscriptionId, &subscriptions).await?
        {
            let count = read_count(&row.period, row.last_call_at, row.calls)?;
            add(
                MeterOwner::Subscription(SubscriptionId(row.subscription_id)),
                rows::parse(&row.key_type)?,
                count,
            );
        }
        for row in
            rows::select_in::<shared_count::Entity>(&view.db, shared_count::Column::SharedQuotaId, &shared)
                .await?
        {
            let count = read_count(&row.period, row.last_call_at, row.calls)?;
            add(MeterOwner::Shared(SharedQuotaId(row.shared_quota_id)), rows::parse(&row.key_type)?, count);
        }
        Ok(found)
    }

    /// Safe to cancel at any point. The next call, in any process, resumes the work.
    pub async fn add_up_calls(&self, when: JournalCompaction) -> Result<()> {
        let _alone = self.adding_up.lock().await;
        // Another round is needed after finishing an interrupted run, or after losing a race.
        for _ in 0..8 {
            let mark = mark::Entity::find().one(self.database.reader()).await?.unwrap_or_default();
            let waiting = batch::Entity::find()
                .filter(batch::Column::Id.gt(mark.added))
                .order_by_asc(batch::Column::Id);
            let waiting = waiting
                .select_only()
                .columns([batch::Column::Id, batch::Column::Lines])
                .expr(self.batch_age());
            let mut waiting: Vec<(i64, i64, i64)> = waiting.into_tuple().all(self.database.reader()).await?;
            let is_halfway = mark.adding > mark.added;
            waiting.retain(|(id, ..)| !is_halfway || *id <= mark.adding);
            let Some((_, _, age)) = waiting.first() else { return Ok(()) };

            let are_many = waiting.iter().map(|(_, lines, _)| lines).sum::<i64>() > FEW_LINES;
            let mut _lease = None;
            if are_many && when == JournalCompaction::IfDue {
                // The absolute age, since the clock may have stepped back.
                if is_halfway || Duration::from_millis(age.unsigned_abs()) >= INTERVAL {
                    _lease = self.try_lease(LeaseName::Counts).await?;
                }
                if _lease.is_none() {
                    return Ok(());
                }
            }
            let ids = Vec::from_iter(waiting.iter().map(|(id, ..)| *id));
            let is_done =
                self.add_batches(mark, &ids, if are_many { INTERVAL } else { Duration::ZERO }).await?;
            if is_done && !is_halfway {
                return Ok(());
            }
        }
        Err(StoreError::Busy)
    }

    /// False if another process has moved the mark meanwhile.
    async fn add_batches(&self, mut mark: Mark, ids: &[i64], bucket_width: Duration) -> Result<bool> {
        let mut calls = CallCounts::default();
        for id in ids {
            let Some(row) = batch::Entity::find_by_id(*id).one(self.database.reader()).await? else {
                return Ok(false);
            };
            calls.add(read_calls(Timestamp(row.taken_at), &row.counts, &row.usage)?);
            calls.condense(bucket_width, self.now());
        }
        let last = ids.last().copied().unwrap_or(mark.added);
        let mut metered = calls.metered();
        metered.retain(|of| i64::from(*of) >= mark.next_subscription);
        let mut rest = metered.as_slice();
        while mark.added < last {
            let slice = rest.split_off(..Ord::min(SLICE, rest.len())).unwrap_or_default();
            let next = match rest.first() {
                Some(next) => Mark { adding: last, next_subscription: i64::from(*next), ..mark },
                None => Mark { added: last, adding: last, ..Mark::default() },
            };
            let db = self.database.begin_write().await?;
            if !move_mark(&db, &mark, next.clone()).await? {
                return Ok(false);
            }
            add_slice(&db, &calls, slice).await?;
            db.commit().await?;
            mark = next;
        }
        Ok(true)
    }
}

/// Compare-and-swap: returns false, and changes nothing, if the mark is no longer at `from`.
async fn move_mark(db: &Transaction, from: &Mark, to: Mark) -> Result<bool> {
    use mark::Column::{Added, Adding, Id, NextSubscription};
    let is_unmoved = ColumnTrait::eq(&Added, from.added)
        .and(ColumnTrait::eq(&Adding, from.adding))
        .and(ColumnTrait::eq(&NextSubscription, from.next_subscription));
    let mut replace = OnConflict::column(Id);
    replace.update_columns([Added, Adding, NextSubscription]).action_and_where(is_unmoved);
    let insert = mark::Entity::insert(mark::ActiveModel::from(to).reset_all()).on_conflict(replace);
    Ok(insert.exec_without_returning(db).await? > 0)
}

/// The subset of `ids` that have a row.
async fn existing<E: EntityTrait>(
    db: &Transaction,
    column: E::Column,
    ids: Vec<i64>,
) -> Result<HashSet<i64>> {
    if ids.is_empty() {
        return Ok(HashSet::new());
    }
    let select = E::find().filter(column.is_in(ids)).select_only().column(column);
    Ok(HashSet::from_iter(select.into_tuple::<i64>().all(db).await?))
}

/// The calls to an API that has been deleted meanwhile are dropped.
async fn add_slice(db: &Transaction, calls: &CallCounts, slice: &[MeterOwner]) -> Result<()> {
    let (Some(&first), Some(&last)) = (slice.first(), slice.last()) else { return Ok(()) };
    let ids = slice.iter().filter_map(|of| Some(of.subscription()?.0)).collect();
    let subscriptions = existing::<subscription::Entity>(db, subscription::Column::Id, ids).await?;
    let ids = slice.iter().filter_map(|of| Some(of.shared()?.0)).collect();
    let shared = existing::<shared_quota::Entity>(db, shared_quota::Column::Id, ids).await?;

    let mut count_rows = Vec::new();
    let mut shared_rows = Vec::new();
    let mut usage_rows = Vec::new();
    for (&(key_type, _), lines) in &calls.counts {
        for (of, count) in lines_between(lines, first, last) {
            match *of {
                MeterOwner::Subscription(id) if subscriptions.contains(&id.0) => {
                    count_rows.push(count_row(id, key_type, count))
                }
                MeterOwner::Shared(id) if shared.contains(&id.0) => {
                    shared_rows.push(shared_quotas::count_row(id, key_type, count))
                }
                _ => {}
            }
        }
    }
    for (&(key_type, ref key), lines) in &calls.usage {
        for (of, stats) in lines_between(lines, first, last) {
            let id = of.subscription().filter(|id| subscriptions.contains(&id.0));
            usage_rows.extend(id.map(|id| usage_row(id, key_type, key, stats)));
        }
    }
    rows::upsert_all(db, count_rows, &add_counts()).await?;
    rows::upsert_all(db, shared_rows, &add_shared_counts()).await?;
    rows::upsert_all(db, usage_rows, &add_usage()).await
}

fn count_row(subscription: SubscriptionId, key_type: KeyType, count: &BucketCount) -> count::ActiveModel {
    count::ActiveModel {
        id: NotSet,
        subscription_id: Set(subscription.0),
        key_type: Set(key_type.to_string()),
        period: Set(count.period.to_string()),
        bucket_start: Set(count.bucket_start().0),
        last_call_at: Set(count.last_call.0),
        calls: Set(count.calls.into()),
    }
}

fn usage_row(
    subscription: SubscriptionId,
    key_type: KeyType,
    key: &UsageKey,
    stats: &CallStats,
) -> usage::ActiveModel {
    let micros = |time: Duration| Set(time.as_micros().try_into().unwrap_or(i64::MAX));
    usage::ActiveModel {
        id: NotSet,
        subscription_id: Set(subscription.0),
        hour: Set(key.hour.0),
        key_type: Set(key_type.to_string()),
        resource: Set(key.resource.clone().unwrap_or_default().to_string()),
        outcome: Set(key.outcome.to_string()),
        calls: Set(stats.calls.try_into().unwrap_or(i64::MAX)),
        total_micros: micros(stats.total_latency),
        max_micros: micros(stats.max_latency),
    }
}

fn add_counts() -> OnConflict {
    use count::Column::{BucketStart, Calls, KeyType, LastCallAt, Period, SubscriptionId};
    OnConflict::columns([SubscriptionId, KeyType, Period, BucketStart])
        .values([sum(Calls), larger(LastCallAt)])
        .to_owned()
}

fn add_shared_counts() -> OnConflict {
    use shared_count::Column::{BucketStart, Calls, KeyType, LastCallAt, Period, SharedQuotaId};
    OnConflict::columns([SharedQuotaId, KeyType, Period, BucketStart])
        .values([sum(Calls), larger(LastCallAt)])
        .to_owned()
}

fn add_usage() -> OnConflict {
    use usage::Column::{Calls, Hour, KeyType, MaxMicros, Outcome, Resource, SubscriptionId, TotalMicros};
    OnConflict::columns([SubscriptionId, Hour, KeyType, Resource, Outcome])
        .values([sum(Calls), sum(TotalMicros), larger(MaxMicros)])
        .to_owned()
}

fn stored_and_new(column: impl ColumnTrait) -> (Expr, Expr) {
    (Expr::col(column.as_column_ref()), Expr::col(("excluded", column)))
}

fn sum<C: ColumnTrait>(column: C) -> (C, Expr) {
    let (stored, new) = stored_and_new(column);
    (column, stored.add(new))
}

fn larger<C: ColumnTrait>(column: C) -> (C, Expr) {
    let (stored, new) = stored_and_new(column);
    (column, Expr::case(new.clone().gt(stored.clone()), new).finally(stored).into())
}
