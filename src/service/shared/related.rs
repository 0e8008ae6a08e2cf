//! The objects that an answer refers to, loaded together so that a list makes no query per row.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::{Error, Result};
use crate::domain::accounts::{Account, ApiKey, Authority, OrganizationSlug};
use crate::domain::apis::Api;
use crate::domain::applications::Application;
use crate::domain::audit::AuditEntry;
use crate::domain::subscriptions::Subscription;
use crate::domain::tokens::OutdatedJwts;
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, Name, OrganizationId, Page, SubscriptionId, Timestamp,
};
use crate::store::{Tx, View};

pub struct WithRelated<T> {
    value: T,
    related: Related,
}

impl<T> WithRelated<T> {
    pub fn map<U>(self, describe: impl FnOnce(T, &Related) -> U) -> U {
        describe(self.value, &self.related)
    }

    pub fn into_parts(self) -> (T, Related) {
        (self.value, self.related)
    }

    pub fn into_value(self) -> T {
        self.value
    }

    pub fn into_page(self) -> WithRelated<Page<T>> {
        WithRelated { value: Page { items: vec![self.value], total: 1 }, related: self.related }
    }
}

impl<T> WithRelated<Page<T>> {
    pub fn map_each<U>(self, describe: impl Fn(T, &Related) -> U) -> Page<U> {
        self.value.map(|item| describe(item, &self.related))
    }
}

pub struct Related {
    pub now: Timestamp,
    display_names: HashMap<AccountId, Name>,
    organizations: HashMap<OrganizationId, OrganizationSlug>,
    apis: HashMap<ApiId, Arc<Api>>,
    applications: HashMap<ApplicationId, (Name, Option<AccountId>)>,
    subscription_keys: HashMap<SubscriptionId, ApiKey>,
}

impl Related {
    pub fn display_name(&self, account: AccountId) -> Option<&Name> {
        self.display_names.get(&account)
    }

    pub fn organization(&self, id: OrganizationId) -> Option<&OrganizationSlug> {
        self.organizations.get(&id)
    }

    pub fn api(&self, id: ApiId) -> Option<&Arc<Api>> {
        self.apis.get(&id)
    }

    /// The application's name and owner.
    pub fn application(&self, id: ApplicationId) -> Option<&(Name, Option<AccountId>)> {
        self.applications.get(&id)
    }

    pub fn key_of(&self, subscription: SubscriptionId) -> Option<&ApiKey> {
        self.subscription_keys.get(&subscription)
    }
}

#[derive(Default)]
pub struct RelatedIds {
    pub accounts: BTreeSet<AccountId>,
    pub apis: BTreeSet<ApiId>,
    applications: BTreeSet<ApplicationId>,
    subscriptions: Vec<SubscriptionId>,
}

pub trait HasRelated {
    fn collect_ids(&self, wanted: &mut RelatedIds);
}

/// An API, and whether the actor manages it and so may see its manager-only fields.
pub struct VisibleApi {
    pub api: Api,
    pub is_managed: bool,
    /// What the change did, if this is the answer to one.
    pub outdated_jwts: OutdatedJwts,
}

impl VisibleApi {
    pub fn by(authority: &Authority, api: Api) -> Self {
        Self {
            is_managed: authority.manages_api(&api.summary()),
            api,
            outdated_jwts: OutdatedJwts::default(),
        }
    }
}

impl HasRelated for Account {
    fn collect_ids(&self, _: &mut RelatedIds) {}
}

impl HasRelated for VisibleApi {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.accounts.insert(self.api.owner);
    }
}

impl HasRelated for Application {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.accounts.extend(self.owner);
        wanted.apis.extend(&self.introspects);
    }
}

impl HasRelated for Subscription {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.apis.insert(self.api);
        wanted.applications.insert(self.application);
        wanted.subscriptions.push(self.id);
    }
}

impl HasRelated for ApiKey {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.accounts.extend(self.owner);
        wanted
            .apis
            .extend(self.integration.iter().flat_map(|(_, permissions)| permissions.sites.iter().flatten()));
    }
}

impl HasRelated for AuditEntry {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        wanted.accounts.extend(self.author.account);
    }
}

impl<T: HasRelated> HasRelated for Page<T> {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        self.items.iter().for_each(|item| item.collect_ids(wanted));
    }
}

pub async fn load_related<T: HasRelated>(view: &View<'_>, value: T) -> Result<WithRelated<T>> {
    let mut wanted = RelatedIds::default();
    value.collect_ids(&mut wanted);
    let applications = view.applications(&Vec::from_iter(wanted.applications)).await?;
    wanted.accounts.extend(applications.iter().filter_map(|application| application.owner));

    let keys = view.subscription_keys(&wanted.subscriptions).await?;
    let related = Related {
        now: view.now(),
        display_names: view.display_names(&Vec::from_iter(wanted.accounts)).await?,
        organizations: view
            .organizations()
            .await?
            .into_iter()
            .map(|organization| (organization.id, organization.slug))
            .collect(),
        apis: view
            .apis(&Vec::from_iter(wanted.apis))
            .await?
            .into_iter()
            .map(|api| (api.id, Arc::new(api)))
            .collect(),
        applications: applications
            .into_iter()
            .map(|application| (application.id, (application.name, application.owner)))
            .collect(),
        subscription_keys: keys.into_iter().filter_map(|key| Some((key.subscription?, key))).collect(),
    };
    Ok(WithRelated { value, related })
}

/// `saved` is the object as read back after saving, so that its timestamps are current.
pub async fn commit_with_related<T: HasRelated>(tx: Tx<'_>, saved: Option<T>) -> Result<WithRelated<T>> {
    let shown = load_related(&tx, saved.ok_or(Error::not_found("object"))?).await?;
    tx.commit().await?;
    Ok(shown)
}
