//! Reading usage.

pub mod counts;
pub mod journal;
mod shared_quotas;
mod sums;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use keyward_entity::usage::{Column, Entity, Model};
use keyward_entity::{api, application, subscription};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, JoinType, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    RelationTrait, Select,
};

use crate::domain::accounts::Authority;
use crate::domain::apis::ApiSlug;
use crate::domain::usage::{CallStats, UsageKey, UsageRecord};
use crate::domain::values::{
    ApplicationId, Name, Page, PageRequest, SubscriptionId, Text, Timestamp, UsageId,
};
use crate::store::engine::{listing, rows};
use crate::store::subscriptions::{self, SubscriptionFilter};
use crate::store::{Result, View};

#[derive(Default)]
pub struct UsageFilter {
    pub subscriptions: SubscriptionFilter,
    pub subscription: Option<SubscriptionId>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl UsageFilter {
    pub(super) fn hours(&self) -> Condition {
        Condition::all()
            .add_option(self.since.map(|since| Column::Hour.gte(since.0)))
            .add_option(self.until.map(|until| Column::Hour.lt(until.0)))
    }
}

fn oldest_first(select: Select<Entity>) -> Select<Entity> {
    select.order_by_asc(Column::Hour).order_by_asc(Column::Id)
}

impl View<'_> {
    /// Includes the usage of ended subscriptions.
    pub(super) async fn usage_within(
        &self,
        authority: &Authority,
        filter: &UsageFilter,
        page: &PageRequest,
    ) -> Result<Select<Entity>> {
        let select = Entity::find().filter(filter.hours());
        let theirs = subscriptions::visible_and_matching(authority, &filter.subscriptions, page)
            .add_option(filter.subscription.map(|id| subscription::Column::Id.eq(id.0)));
        if theirs.is_empty() {
            return Ok(select);
        }
        let ids = subscription::Entity::find().select_only().column(subscription::Column::Id);
        let beyond_many = ids
            .clone()
            .filter(theirs.clone())
            .offset(listing::MANY)
            .into_tuple::<i64>()
            .one(&self.db)
            .await?;
        if beyond_many.is_none() {
            return Ok(select.filter(Column::SubscriptionId.in_subquery(ids.filter(theirs).into_query())));
        }
        let is_the_lines = Expr::col(subscription::Column::Id.as_column_ref())
            .equals(Column::SubscriptionId.as_column_ref());
        Ok(select.filter(listing::without_index(Expr::exists(
            ids.filter(is_the_lines).filter(listing::without_index(theirs)).into_query(),
        ))))
    }

    pub async fn page_of_usage(
        &self,
        authority: &Authority,
        filter: &UsageFilter,
        page: &PageRequest,
    ) -> Result<Page<UsageRecord>> {
        let Page { items, total } = listing::page_of_rows(
            &self.db,
            oldest_first(self.usage_within(authority, filter, page).await?),
            page,
        )
        .await?;
        Ok(Page { items: self.name_usage(items).await?, total })
    }

    /// The `page.size` lines after `last`, found by key rather than by a slow OFFSET.
    pub async fn usage_after(
        &self,
        authority: &Authority,
        filter: &UsageFilter,
        page: &PageRequest,
        last: Option<(Timestamp, UsageId)>,
    ) -> Result<Vec<UsageRecord>> {
        let place = Expr::tuple([Expr::col(Column::Hour), Expr::col(Column::Id)]);
        let after = last.map(|(hour, id)| place.gt(Expr::tuple([Expr::val(hour.0), Expr::val(id.0)])));
        let select = oldest_first(self.usage_within(authority, filter, page).await?)
            .filter(Condition::all().add_option(after));
        self.name_usage(select.limit(u64::from(page.size)).all(&self.db).await?).await
    }

    /// Each subscription's API and application.
    pub async fn subscription_names(
        &self,
        ids: &[SubscriptionId],
    ) -> Result<HashMap<SubscriptionId, (ApiSlug, (ApplicationId, Name))>> {
        let mut names = HashMap::new();
        for chunk in rows::raw(ids).chunks(rows::CHUNK) {
            let select = subscription::Entity::find()
                .join(JoinType::InnerJoin, subscription::Relation::Api.def())
                .join(JoinType::InnerJoin, subscription::Relation::Application.def())
                .filter(subscription::Column::Id.is_in(chunk.iter().copied()))
                .select_only()
                .columns([subscription::Column::Id, subscription::Column::ApplicationId])
                .column(api::Column::Slug)
                .column(application::Column::Name);
            for (id, application, slug, name) in select.into_tuple().all(&self.db).await? {
                names.insert(
                    SubscriptionId(id),
                    (Text::stored(slug), (ApplicationId(application), Text::stored(name))),
                );
            }
        }
        Ok(names)
    }

    async fn name_usage(&self, lines: Vec<Model>) -> Result<Vec<UsageRecord>> {
        let names = self
            .subscription_names(&distinct(lines.iter().map(|line| SubscriptionId(line.subscription_id))))
            .await?;
        let read = |line: Model| {
            let subscription = SubscriptionId(line.subscription_id);
            let (api, application) =
                names.get(&subscription).cloned().ok_or_else(|| rows::damaged("usage of no subscription"))?;
            Ok(UsageRecord {
                id: UsageId(line.id),
                subscription,
                key_type: rows::parse(&line.key_type)?,
                api,
                application,
                key: UsageKey {
                    hour: Timestamp(line.hour),
                    outcome: rows::parse(&line.outcome)?,
                    resource: Some(line.resource).filter(|name| !name.is_empty()).map(Text::stored),
                },
                stats: read_call_stats(line.calls, line.total_micros, line.max_micros)?,
            })
        };
        lines.into_iter().map(read).collect()
    }
}

pub(super) fn read_call_stats(calls: i64, total_micros: i64, max_micros: i64) -> Result<CallStats> {
    Ok(CallStats {
        calls: rows::convert(calls)?,
        total_latency: Duration::from_micros(rows::convert(total_micros)?),
        max_latency: Duration::from_micros(rows::convert(max_micros)?),
    })
}

fn distinct<T: Ord>(ids: impl Iterator<Item = T>) -> Vec<T> {
    ids.collect::<BTreeSet<_>>().into_iter().collect()
}
