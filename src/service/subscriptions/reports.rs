//! Subscriptions with the details that are shown beside them: names, the key and the quota.

use std::collections::HashMap;
use std::sync::Arc;

use super::{SubscriptionQuery, SubscriptionService};
use crate::domain::accounts::{Actor, ApiKey, ApiKeySecret, Module};
use crate::domain::apis::{Api, ApiSummary, SharedBy};
use crate::domain::applications::KeyType;
use crate::domain::subscriptions::{Caller, Party, Subscription};
use crate::domain::usage::{CountedPeriods, MeterId, MeterOwner, Period};
use crate::domain::values::{Name, Page, PageRequest, SubscriptionId, Timestamp};
use crate::service::shared::{Error, Result, WithRelated, authorize};
use crate::service::usage::statistics::QuotaCounts;
use crate::store::View;

pub struct SubscriptionReport {
    pub subscription: Subscription,
    pub api: Arc<Api>,
    pub application: Name,
    pub subscriber: Option<Name>,
    pub key: Option<(ApiKey, ApiKeySecret)>,
    pub is_manager: bool,
    /// Rounded down to the hour. None if usage records no call.
    pub last_call: Option<Timestamp>,
    /// The API's successor, if the API is deprecated and the application does not subscribe to the successor.
    pub next_version: Option<ApiSummary>,
    counted: QuotaCounts,
    /// The call counts of the owner's shared quota. Empty unless the profile is shared by owner.
    shared: HashMap<(KeyType, Period), u64>,
}

impl SubscriptionReport {
    /// The calls that count against the period's limit: the subscription's, or its owner's if those are more.
    pub fn quota_used(&self, key_type: KeyType, period: Period) -> u64 {
        self.calls(key_type, period).max(self.shared.get(&(key_type, period)).copied().unwrap_or_default())
    }

    /// The subscription's own calls in the period.
    pub fn calls(&self, key_type: KeyType, period: Period) -> u64 {
        let meter = MeterId { of: MeterOwner::Subscription(self.subscription.id), key_type };
        self.counted.get(&(meter, period)).copied().unwrap_or_default()
    }
}

async fn quota_owner(view: &View<'_>, subscription: &Subscription) -> Result<Option<Party>> {
    let Some(application) = view.application(subscription.application).await? else { return Ok(None) };
    let owner = view.accounts(application.owner.as_slice()).await?.pop().map(Arc::new);
    Ok(Caller { application: Arc::new(application), owner, key_type: KeyType::Production }
        .quota_owner(subscription))
}

impl SubscriptionService {
    pub async fn list_reports(
        &self,
        actor: &Actor,
        query: &SubscriptionQuery,
        page: &PageRequest,
    ) -> Result<Page<SubscriptionReport>> {
        self.report_on(actor, self.list(actor, query, page).await?).await
    }

    pub async fn get_report(&self, actor: &Actor, id: SubscriptionId) -> Result<SubscriptionReport> {
        let mut reports = self.report_on(actor, self.get(actor, id).await?.into_page()).await?;
        reports.items.pop().ok_or_else(|| Error::not_found("subscription"))
    }

    async fn report_on(
        &self,
        actor: &Actor,
        shown: WithRelated<Page<Subscription>>,
    ) -> Result<Page<SubscriptionReport>> {
        let (Page { items, total }, related) = shown.into_parts();
        self.usage.save_latest_usage().await;
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        let ids = Vec::from_iter(items.iter().map(|subscription| subscription.id));
        let mut counted = view.calls_counted(&ids).await?;
        let mut keys = view.subscription_keys(&ids).await?;
        let last_calls = view.last_calls(&ids).await?;
        let mut reports = Vec::new();
        for subscription in items {
            let (Some(api), Some((name, owner))) =
                (related.api(subscription.api), related.application(subscription.application))
            else {
                continue;
            };
            let key = match keys.extract_if(.., |key| key.subscription == Some(subscription.id)).next() {
                Some(key) => Some(view.reveal_api_key(&key).await.map(|secret| (key, secret))?),
                None => None,
            };
            let profile = api.profile_of(&subscription);
            let periods = CountedPeriods::of(profile);
            if periods != CountedPeriods::ALWAYS {
                let of = MeterOwner::Subscription(subscription.id);
                for ((key_type, period), calls) in view.calls_counted_in(subscription.id, periods).await? {
                    counted.insert((MeterId { of, key_type }, period), calls);
                }
            }
            let mut shared = HashMap::new();
            if profile.is_some_and(|profile| profile.shared_by == SharedBy::Owner)
                && let Some(owner) = quota_owner(&view, &subscription).await?
            {
                shared = view.shared_calls_counted(api.id, &owner, periods).await?;
            }
            let mut next_version = api.deprecated_since().and(api.successor());
            if let Some(next) = next_version
                && let Some(application) = view.application(subscription.application).await?
                && application.subscription(next.id).is_some()
            {
                next_version = None;
            }
            reports.push(SubscriptionReport {
                last_call: last_calls.get(&subscription.id).copied(),
                next_version: next_version.cloned(),
                shared,
                is_manager: actor.authority.manages_api(&api.summary()),
                api: api.clone(),
                application: name.clone(),
                subscriber: owner.and_then(|owner| related.display_name(owner)).cloned(),
                key,
                counted: counted
                    .extract_if(|(meter, _), _| meter.of == MeterOwner::Subscription(subscription.id))
                    .collect(),
                subscription,
            });
        }
        Ok(Page { items: reports, total })
    }
}
