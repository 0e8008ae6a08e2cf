//! Usage as it is charted, and what is left of a quota.

use std::collections::HashMap;

use super::{UsageQuery, UsageService, filter};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{ApiSlug, ApiSummary, Profile};
use crate::domain::usage::{ChartSpan, ChartStep, MeterId, Period, Totals, statistics};
use crate::domain::values::{ApplicationId, Name, PageRequest, SubscriptionId, Text};
use crate::service::shared::{Result, authorize};
use crate::store::View;

const BUSIEST: u32 = 20;

pub struct Statistics {
    pub steps: Vec<ChartStep>,
    pub totals: Totals,
    /// The subscriptions with the most calls.
    pub busiest: Vec<SubscriptionTotals>,
    /// The subscription's profile, if all of the calls belong to one subscription.
    pub profile: Option<Profile>,
}

pub struct SubscriptionTotals {
    pub api: ApiSlug,
    pub application: (ApplicationId, Name),
    pub totals: Totals,
}

/// The calls that count against each limit.
pub type QuotaCounts = HashMap<(MeterId, Period), u64>;

impl UsageService {
    /// The time range comes from `span`. The query's `since` and `until` are ignored.
    pub async fn statistics(&self, actor: &Actor, query: &UsageQuery, span: ChartSpan) -> Result<Statistics> {
        self.save_latest_usage().await;
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let mut filter = filter(&view, query).await?;
        let start = span.start(view.now());
        filter.since = Some(start);
        filter.until = None;
        let busiest = view.busiest(&actor.authority, &filter, &PageRequest::first(BUSIEST)).await?;
        let mut profile = None;
        if let [(only, _)] = busiest[..] {
            profile = profile_of(&view, only).await?;
            filter.subscription = Some(only);
            filter.since = Some(start - Period::Month.window());
        }
        let hours = view.usage_by_hour(&actor.authority, &filter).await?;
        let mut names = view.subscription_names(&Vec::from_iter(busiest.iter().map(|(id, _)| *id))).await?;
        let share = |(id, totals)| {
            names.remove(&id).map(|(api, application)| SubscriptionTotals { api, application, totals })
        };
        Ok(Statistics {
            steps: statistics::steps(span, view.now(), &hours),
            totals: statistics::totals(hours.iter().filter(|sum| sum.hour >= start)),
            busiest: busiest.into_iter().filter_map(share).collect(),
            profile,
        })
    }

    /// The APIs that the actor manages, or that the actor's applications have subscribed to, sorted by name.
    pub async fn apis_in_use(&self, actor: &Actor) -> Result<Vec<ApiSummary>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let mut summaries = view.api_summaries().await?;
        if !actor.is_admin() {
            let subscribed = view.apis_subscribed_to(&actor.authority).await?;
            summaries.retain(|api| subscribed.contains(&api.id) || actor.authority.manages_api(api));
        }
        summaries.sort_by_cached_key(|api| api.name.key());
        Ok(summaries)
    }
}

async fn profile_of(view: &View<'_>, id: SubscriptionId) -> Result<Option<Profile>> {
    let Some(subscription) = view.subscription(id).await? else { return Ok(None) };
    Ok(view.api(subscription.api).await?.and_then(|api| api.profile_of(&subscription).cloned()))
}
