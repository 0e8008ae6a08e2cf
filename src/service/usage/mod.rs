//! Usage reports. Anyone who can see a subscription can see its usage, even after it has ended.

pub mod statistics;

use std::sync::Arc;
use std::time::Duration;

use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::ApiSlug;
use crate::domain::usage::{HOUR, UsageRecord};
use crate::domain::values::{ApplicationId, Page, PageRequest, SubscriptionId, Timestamp, UsageId};
use crate::service::gateway::Gateway;
use crate::service::shared::{Result, authorize};
use crate::store::subscriptions::SubscriptionFilter;
use crate::store::usage::UsageFilter;
use crate::store::usage::counts::JournalCompaction;
use crate::store::{Store, View};

/// How long a report waits for the latest calls to be saved, before it goes without them.
const SAVE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct UsageQuery {
    pub api: Option<ApiSlug>,
    pub application: Option<ApplicationId>,
    pub subscription: Option<SubscriptionId>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

/// Reports usage.
pub struct UsageService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) gateway: Arc<Gateway>,
}

impl UsageService {
    pub async fn list(
        &self,
        actor: &Actor,
        query: &UsageQuery,
        page: &PageRequest,
    ) -> Result<Page<UsageRecord>> {
        self.save_latest_usage().await;
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        Ok(view.page_of_usage(&actor.authority, &filter(&view, query).await?, page).await?)
    }

    /// Returns the `page.size` lines after `last`, for reading a whole report in batches.
    pub async fn list_after(
        &self,
        actor: &Actor,
        query: &UsageQuery,
        page: &PageRequest,
        last: Option<(Timestamp, UsageId)>,
    ) -> Result<Vec<UsageRecord>> {
        if last.is_none() {
            self.save_latest_usage().await;
        }
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        Ok(view.usage_after(&actor.authority, &filter(&view, query).await?, page, last).await?)
    }

    /// Saves the counts that are in memory. A failure is ignored, since the next regular save reports it.
    pub(super) async fn save_latest_usage(&self) {
        let gateway = self.gateway.clone();
        let store = self.store.clone();
        let work = async move {
            gateway.save_counts().await?;
            store.add_up_calls(JournalCompaction::IfDue).await
        };
        let _ = tokio::time::timeout(SAVE_TIMEOUT, tokio::spawn(work)).await;
    }
}

pub(super) async fn filter(view: &View<'_>, query: &UsageQuery) -> Result<UsageFilter> {
    let mut subscriptions =
        SubscriptionFilter { application: query.application, ..SubscriptionFilter::default() };
    if let Some(slug) = &query.api {
        // No API has the default id, so an unknown one gives an empty report.
        subscriptions.api = Some(view.api_named(slug).await?.map(|api| api.id).unwrap_or_default());
    }
    let since = query.since.map(|since| since.floor(HOUR));
    Ok(UsageFilter { subscriptions, subscription: query.subscription, since, until: query.until })
}
