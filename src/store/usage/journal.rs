//! Where calls are saved first: one row for all of a server's calls in half a second, however many
//! subscriptions made them. Other servers read the rows, and [`super::counts`] adds them up.

use std::time::Duration;

use keyward_entity::count_batch::{Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait, Query};
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select};

use super::counts;
use crate::domain::apis::ResourceName;
use crate::domain::applications::KeyType;
use crate::domain::usage::{BucketCount, CallCounts, CallStats, MeterOwner, Outcome, Period, UsageKey};
use crate::domain::values::Timestamp;
use crate::store::engine::counter::Counter;
use crate::store::engine::rows;
use crate::store::{Result, Store};

const RETENTION_MILLIS: i64 = 60_000;

/// With a larger backlog than this, it is quicker to reload the meters.
const MAX_BACKLOG: i64 = 1000;

/// Batch ids have no gaps, and commit in order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BatchId(pub(in crate::store) i64);

/// The inner tuples are the meter, the last call's age in milliseconds, and the number of calls.
type StoredCounts = Vec<(KeyType, Period, Vec<(MeterOwner, i64, u32)>)>;

/// The `i64` is the hour. The inner tuples are the meter, the calls, and their total and longest microseconds.
type StoredUsage = Vec<(KeyType, i64, Option<ResourceName>, Outcome, Vec<(MeterOwner, u64, u64, u64)>)>;

pub struct Batch {
    pub id: BatchId,
    pub is_own: bool,
    /// Add this to the batch's times to convert them to this server's clock.
    pub skew_millis: i64,
    /// Only the quota counts. The usage is not loaded.
    pub calls: CallCounts,
}

pub struct NewBatches {
    pub head: BatchId,
    /// The count tables include all batches up to this one.
    pub added: BatchId,
    pub batches: Vec<Batch>,
}

impl Store {
    /// Saves `calls` as one batch, and empties it on success. None if there was nothing to save.
    pub async fn save_calls(&self, calls: &mut CallCounts) -> Result<Option<BatchId>> {
        let now = self.now();
        // Condensing also keeps `calls` small while saves keep failing.
        calls.condense(Duration::ZERO, now);
        let lines = i64::try_from(calls.lines()).map_err(rows::damaged)?;
        if lines == 0 {
            return Ok(None);
        }
        let counts = write_counts(calls, now)?;
        let usage = write_usage(calls)?;
        let db = self.database.begin_write().await?;
        let id = Counter::CountBatch.reserve(&db, 1).await?.start;
        let (columns, values): (Vec<_>, Vec<Expr>) = [
            (Column::Id, id.into()),
            (Column::Node, self.node.into()),
            (Column::SavedAt, self.database.clock()),
            (Column::TakenAt, now.0.into()),
            (Column::Lines, lines.into()),
            (Column::Counts, counts.into()),
            (Column::Usage, usage.into()),
        ]
        .into_iter()
        .unzip();
        let mut insert = Query::insert();
        insert.into_table(Entity).columns(columns).values(values).map_err(rows::damaged)?;
        db.execute(&insert).await?;
        db.commit().await?;
        *calls = CallCounts::default();
        Ok(Some(BatchId(id)))
    }

    /// None if the caller cannot catch up from `last`, because batches were purged or there are too many.
    pub async fn batches_since(&self, last: BatchId) -> Result<Option<NewBatches>> {
        let (added, head) = self.added_and_head().await?;
        if !(0..=MAX_BACKLOG).contains(&(head.0 - last.0)) {
            return Ok(None);
        }
        let batches = self.batches_between(last, head).await?;
        Ok((batches.len().try_into() == Ok(head.0 - last.0)).then_some(NewBatches { head, added, batches }))
    }

    /// All batches that have not been fully added to the count tables.
    pub async fn batches_to_add(&self) -> Result<NewBatches> {
        let (added, head) = self.added_and_head().await?;
        Ok(NewBatches { head, added, batches: self.batches_between(added, head).await? })
    }

    async fn added_and_head(&self) -> Result<(BatchId, BatchId)> {
        let select = Query::select().expr(counts::last_added()).expr(Counter::CountBatch.subquery()).take();
        let row = self.database.reader().query_one(&select).await?;
        let found: Option<(Option<i64>, Option<i64>)> =
            row.map(|row| row.try_get_many_by_index()).transpose()?;
        let (added, head) = found.unwrap_or_default();
        Ok((BatchId(added.unwrap_or_default()), BatchId(head.unwrap_or_default())))
    }

    async fn batches_between(&self, last: BatchId, head: BatchId) -> Result<Vec<Batch>> {
        if last >= head {
            return Ok(Vec::new());
        }
        let select = Entity::find().filter(Column::Id.between(last.0 + 1, head.0)).order_by_asc(Column::Id);
        let select =
            select.select_only().columns([Column::Id, Column::Node, Column::TakenAt, Column::Counts]);
        let found: Vec<(i64, i64, i64, String, i64)> =
            select.expr(self.batch_age()).into_tuple().all(self.database.reader()).await?;
        let now = self.now();
        let read = |(id, node, taken_at, counts, age): (i64, i64, i64, String, i64)| {
            Ok(Batch {
                id: BatchId(id),
                is_own: node == self.node,
                skew_millis: now.0 - Ord::max(age, 0) - taken_at,
                calls: read_calls(Timestamp(taken_at), &counts, "[]")?,
            })
        };
        found.into_iter().map(read).collect()
    }

    /// In milliseconds.
    pub(super) fn batch_age(&self) -> Expr {
        self.database.clock().sub(Expr::col(Column::SavedAt))
    }

    pub(in crate::store) fn old_count_batches(&self) -> Select<Entity> {
        Entity::find()
            .filter(self.batch_age().gt(RETENTION_MILLIS))
            .filter(Expr::col(Column::Id).lte(counts::last_added()))
    }
}

fn write_counts(calls: &CallCounts, now: Timestamp) -> Result<String> {
    let line = |(id, count): &(_, BucketCount)| (*id, now.0 - count.last_call.0, count.calls);
    let groups =
        calls.counts.iter().map(|(group, lines)| (group.0, group.1, lines.iter().map(line).collect()));
    rows::to_json(&StoredCounts::from_iter(groups))
}

fn write_usage(calls: &CallCounts) -> Result<String> {
    let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u64::MAX);
    let line = |(id, stats): &(_, CallStats)| {
        (*id, stats.calls, micros(stats.total_latency), micros(stats.max_latency))
    };
    let groups = calls.usage.iter().map(|((key_type, UsageKey { hour, resource, outcome }), lines)| {
        (*key_type, hour.0, resource.clone(), *outcome, lines.iter().map(line).collect())
    });
    rows::to_json(&StoredUsage::from_iter(groups))
}

pub(super) fn read_calls(taken_at: Timestamp, counts: &str, usage: &str) -> Result<CallCounts> {
    let mut read = CallCounts::default();
    for (key_type, period, lines) in rows::from_json::<StoredCounts>(counts)? {
        let line = |(id, age, calls): (_, i64, _)| {
            (id, BucketCount { period, last_call: Timestamp(taken_at.0 - age), calls })
        };
        read.counts.insert((key_type, period), lines.into_iter().map(line).collect());
    }
    for (key_type, hour, resource, outcome, lines) in rows::from_json::<StoredUsage>(usage)? {
        let line = |(id, calls, total, max)| {
            (
                id,
                CallStats {
                    calls,
                    total_latency: Duration::from_micros(total),
                    max_latency: Duration::from_micros(max),
                },
            )
        };
        let key = UsageKey { hour: Timestamp(hour), resource, outcome };
        read.usage.insert((key_type, key), lines.into_iter().map(line).collect());
    }
    Ok(read)
}
