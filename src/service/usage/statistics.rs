//! Usage as it is charted, and what is left of a quota.

use std::collections::HashMap;

use super::{UsageQuery, UsageService, filter};
use crate::domain::accounts::access::{Actor, Module};
use crate::domain::apis::api::{ApiHead, ApiSlug};
use crate::domain::apis::profile::Profile;
use crate::domain::usage::metering::MeterId;
use crate::domain::usage::quota::Period;
use crate::domain::usage::statistics::{self, Span, Step, Totals};
use crate::domain::values::id::{ApplicationId, SubscriptionId};
use crate::domain::values::page::PageRequest;
use crate::domain::values::text::{Name, Text};
use crate::domain::values::time::Timestamp;
use crate::service::shared::authorize;
use crate::service::shared::error::Result;
use crate::store::View;

const BUSIEST: u32 = 20;

pub struct Statistics {
    pub steps: Vec<Step>,
    pub totals: Totals,
    /// The subscriptions with the most calls.
    pub busiest: Vec<Share>,
    /// Only if all of the calls are one subscription's.
    pub profile: Option<Profile>,
}

pub struct Share {
    pub api: ApiSlug,
    pub application: (ApplicationId, Name),
    pub totals: Totals,
}

/// The calls that count against each limit.
pub type Counted = HashMap<(MeterId, Period), u64>;

impl UsageService {
    /// The query's own times are not heeded.
    pub async fn statistics(&self, actor: &Actor, query: &UsageQuery, span: Span) -> Result<Statistics> {
        self.save_latest_usage().await;
        let view = authorize::read(&self.store, actor, Module::Subscriptions).await?;
        let (mut filter, start) = (filter(&view, query).await?, span.start(view.now()));
        (filter.since, filter.until) = (Some(start), None);
        let busiest = view.busiest(&actor.reach, &filter, &PageRequest::first(BUSIEST)).await?;
        let mut profile = None;
        if let [(only, _)] = busiest[..] {
            profile = profile_of(&view, only).await?;
            (filter.subscription, filter.since) = (Some(only), Some(start - Period::Month.window()));
        }
        let hours = view.usage_by_hour(&actor.reach, &filter).await?;
        let mut names = view.subscription_names(&Vec::from_iter(busiest.iter().map(|(id, _)| *id))).await?;
        let share =
            |(id, totals)| names.remove(&id).map(|(api, application)| Share { api, application, totals });
        Ok(Statistics {
            steps: statistics::steps(span, view.now(), &hours),
            totals: statistics::totals(hours.iter().filter(|sum| sum.hour >= start)),
            busiest: busiest.into_iter().filter_map(share).collect(),
            profile,
        })
    }

    /// By name: those that the actor manages, or that its applications have subscribed to.
    pub async fn apis_in_use(&self, actor: &Actor) -> Result<Vec<ApiHead>> {
        let view = authorize::read(&self.store, actor, Module::Subscriptions).await?;
        let mut heads = view.api_heads().await?;
        if !actor.is_admin() {
            let subscribed = view.apis_subscribed_to(&actor.reach).await?;
            heads.retain(|api| subscribed.contains(&api.id) || actor.reach.over_api(api).is_some());
        }
        heads.sort_by_cached_key(|api| api.name.key());
        Ok(heads)
    }
}

async fn profile_of(view: &View<'_>, id: SubscriptionId) -> Result<Option<Profile>> {
    let Some(subscription) = view.subscription(id).await? else { return Ok(None) };
    Ok(view.api(subscription.api).await?.and_then(|api| api.profile_of(&subscription).cloned()))
}
