//! Usage and quota counts, added up by the database.

use std::collections::HashMap;

use keyward_entity::quota_count as count;
use keyward_entity::usage::{Column, Entity};
use sea_orm::{ColumnTrait, Condition, EntityTrait, Order, QueryFilter, QueryOrder, QuerySelect, Select};

use super::shared_quotas::read_count;
use super::{UsageFilter, read_call_stats};
use crate::domain::accounts::Authority;
use crate::domain::applications::KeyType;
use crate::domain::usage::{
    BucketCount, CountedPeriods, HourlySum, MeterId, MeterOwner, Period, Quota, Totals,
};
use crate::domain::values::{Choice, PageRequest, SubscriptionId, Timestamp};
use crate::store::engine::{listing, rows};
use crate::store::{Result, View};

pub type PeriodTotals = HashMap<(KeyType, Period), u64>;

/// Adds up saved counts as the gateway does when it loads them.
pub(super) fn totals(
    saved: &[(KeyType, BucketCount)],
    counted: CountedPeriods,
    now: Timestamp,
) -> PeriodTotals {
    let of_key_type = |key_type: &KeyType| {
        let key_type = *key_type;
        let own = saved.iter().filter(|(of, _)| *of == key_type).map(|(_, count)| *count);
        Quota::restore(own.collect())
            .totals(counted, now)
            .map(move |(period, calls)| ((key_type, period), calls))
    };
    KeyType::ALL.iter().flat_map(of_key_type).collect()
}

/// Groups by `columns`, and selects them followed by the three numbers of a `CallStats`.
fn summed_by<const N: usize>(select: Select<Entity>, columns: [Column; N]) -> Select<Entity> {
    let select = columns.into_iter().fold(select.select_only().columns(columns), QuerySelect::group_by);
    select
        .expr(listing::sum(Column::Calls))
        .expr(listing::sum(Column::TotalMicros))
        .expr(Column::MaxMicros.max())
}

impl View<'_> {
    pub async fn usage_by_hour(&self, authority: &Authority, filter: &UsageFilter) -> Result<Vec<HourlySum>> {
        let select = summed_by(
            self.usage_within(authority, filter, &PageRequest::first(1)).await?,
            [Column::Hour, Column::KeyType, Column::Outcome],
        );
        let found: Vec<(i64, String, String, i64, i64, i64)> = select.into_tuple().all(&self.db).await?;
        let read = |(hour, key_type, outcome, calls, total, max): (i64, String, String, _, _, _)| {
            let key_type = rows::parse(&key_type)?;
            let outcome = rows::parse(&outcome)?;
            Ok(HourlySum {
                hour: Timestamp(hour),
                key_type,
                outcome,
                stats: read_call_stats(calls, total, max)?,
            })
        };
        found.into_iter().map(read).collect()
    }

    /// The first page of subscriptions, by their number of calls.
    pub async fn busiest(
        &self,
        authority: &Authority,
        filter: &UsageFilter,
        page: &PageRequest,
    ) -> Result<Vec<(SubscriptionId, Totals)>> {
        let subscription = Column::SubscriptionId;
        let select = self
            .usage_within(authority, filter, page)
            .await?
            .select_only()
            .column(subscription)
            .group_by(subscription);
        let select = select.order_by(listing::sum(Column::Calls), Order::Desc).order_by_asc(subscription);
        let ids: Vec<i64> = select.limit(u64::from(page.size)).into_tuple().all(&self.db).await?;

        let theirs = Entity::find().filter(subscription.is_in(ids.iter().copied())).filter(filter.hours());
        let found: Vec<(i64, String, i64, i64, i64)> =
            summed_by(theirs, [subscription, Column::Outcome]).into_tuple().all(&self.db).await?;
        let mut totals = HashMap::<_, Totals>::new();
        for (id, outcome, calls, total, max) in found {
            totals.entry(id).or_default().add(rows::parse(&outcome)?, read_call_stats(calls, total, max)?);
        }
        Ok(ids.into_iter().map(|id| (SubscriptionId(id), totals.remove(&id).unwrap_or_default())).collect())
    }

    /// The hour of each subscription's last recorded call. Pass at most one page of subscriptions.
    pub async fn last_calls(&self, ids: &[SubscriptionId]) -> Result<HashMap<SubscriptionId, Timestamp>> {
        let select = Entity::find().filter(Column::SubscriptionId.is_in(rows::raw(ids))).select_only();
        let select =
            select.column(Column::SubscriptionId).expr(Column::Hour.max()).group_by(Column::SubscriptionId);
        let found: Vec<(i64, i64)> = select.into_tuple().all(&self.db).await?;
        Ok(found.into_iter().map(|(id, hour)| (SubscriptionId(id), Timestamp(hour))).collect())
    }

    /// The calls of one subscription that count in each of these periods now. It reads every bucket.
    pub async fn calls_counted_in(
        &self,
        id: SubscriptionId,
        counted: CountedPeriods,
    ) -> Result<PeriodTotals> {
        let found =
            rows::select_in::<count::Entity>(&self.db, count::Column::SubscriptionId, &[id.0]).await?;
        let read = |row: count::Model| {
            Ok((rows::parse(&row.key_type)?, read_count(&row.period, row.last_call_at, row.calls)?))
        };
        Ok(totals(&found.into_iter().map(read).collect::<Result<Vec<_>>>()?, counted, self.now()))
    }

    /// The calls that currently count in the periods that are always counted. Pass at most one page of subscriptions.
    pub async fn calls_counted(&self, ids: &[SubscriptionId]) -> Result<HashMap<(MeterId, Period), u64>> {
        use count::Column::{
            Calls, KeyType, LastCallAt, Period as PeriodName, SubscriptionId as Subscription,
        };
        let counts_still = CountedPeriods::ALWAYS.iter().fold(Condition::any(), |any, period| {
            any.add(
                Condition::all()
                    .add(PeriodName.eq(period.as_str()))
                    .add(LastCallAt.gte(period.start(self.now()).0)),
            )
        });
        let columns = [Subscription, KeyType, PeriodName];
        let select = count::Entity::find().filter(Subscription.is_in(rows::raw(ids))).filter(counts_still);
        let select = columns.into_iter().fold(select.select_only().columns(columns), QuerySelect::group_by);
        let found: Vec<(i64, String, String, i64)> =
            select.expr(listing::sum(Calls)).into_tuple().all(&self.db).await?;
        let read = |(id, key_type, period, calls): (i64, String, String, i64)| {
            let meter = MeterId {
                of: MeterOwner::Subscription(SubscriptionId(id)),
                key_type: rows::parse(&key_type)?,
            };
            Ok(((meter, rows::parse(&period)?), rows::convert(calls)?))
        };
        found.into_iter().map(read).collect()
    }
}
