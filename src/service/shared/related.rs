//! The objects that an answer refers to, loaded together so that a list makes no query per row.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::error::{Error, Result};
use crate::domain::accounts::access::Reach;
use crate::domain::accounts::account::{Account, OrganizationSlug};
use crate::domain::accounts::api_key::ApiKey;
use crate::domain::apis::api::Api;
use crate::domain::applications::application::Application;
use crate::domain::audit::Entry;
use crate::domain::subscriptions::subscription::Subscription;
use crate::domain::values::id::{AccountId, ApiId, ApplicationId, OrganizationId, SubscriptionId};
use crate::domain::values::page::Page;
use crate::domain::values::text::Name;
use crate::domain::values::time::Timestamp;
use crate::store::{Tx, View};

pub struct Shown<T> {
    value: T,
    related: Related,
}

impl<T> Shown<T> {
    pub fn map<U>(self, describe: impl FnOnce(T, &Related) -> U) -> U {
        describe(self.value, &self.related)
    }

    pub fn into_parts(self) -> (T, Related) {
        (self.value, self.related)
    }

    pub fn into_value(self) -> T {
        self.value
    }

    pub fn into_page(self) -> Shown<Page<T>> {
        Shown { value: Page { items: vec![self.value], total: 1 }, related: self.related }
    }
}

impl<T> Shown<Page<T>> {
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

    /// Its name and owner.
    pub fn application(&self, id: ApplicationId) -> Option<&(Name, Option<AccountId>)> {
        self.applications.get(&id)
    }

    pub fn key_of(&self, subscription: SubscriptionId) -> Option<&ApiKey> {
        self.subscription_keys.get(&subscription)
    }
}

#[derive(Default)]
pub struct Wanted {
    pub accounts: BTreeSet<AccountId>,
    pub apis: BTreeSet<ApiId>,
    applications: BTreeSet<ApplicationId>,
    subscriptions: Vec<SubscriptionId>,
}

pub trait Refers {
    fn refer(&self, wanted: &mut Wanted);
}

/// An API, and whether the actor may see what only its managers do.
pub struct SeenApi {
    pub api: Api,
    pub is_managed: bool,
}

impl SeenApi {
    pub fn by(reach: &Reach, api: Api) -> Self {
        Self { is_managed: reach.over_api(&api.head()).is_some(), api }
    }
}

impl Refers for Account {
    fn refer(&self, _: &mut Wanted) {}
}

impl Refers for SeenApi {
    fn refer(&self, wanted: &mut Wanted) {
        wanted.accounts.insert(self.api.owner);
    }
}

impl Refers for Application {
    fn refer(&self, wanted: &mut Wanted) {
        wanted.accounts.extend(self.owner);
        wanted.apis.extend(&self.introspects);
    }
}

impl Refers for Subscription {
    fn refer(&self, wanted: &mut Wanted) {
        wanted.apis.insert(self.api);
        wanted.applications.insert(self.application);
        wanted.subscriptions.push(self.id);
    }
}

impl Refers for ApiKey {
    fn refer(&self, wanted: &mut Wanted) {
        wanted.accounts.extend(self.owner);
        wanted
            .apis
            .extend(self.integration.iter().flat_map(|(_, permissions)| permissions.sites.iter().flatten()));
    }
}

impl Refers for Entry {
    fn refer(&self, wanted: &mut Wanted) {
        wanted.accounts.extend(self.author.account);
    }
}

impl<T: Refers> Refers for Page<T> {
    fn refer(&self, wanted: &mut Wanted) {
        self.items.iter().for_each(|item| item.refer(wanted));
    }
}

pub async fn show<T: Refers>(view: &View<'_>, value: T) -> Result<Shown<T>> {
    let mut wanted = Wanted::default();
    value.refer(&mut wanted);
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
    Ok(Shown { value, related })
}

/// `saved` is the object as it has just been read back, with its times.
pub async fn commit_and_show<T: Refers>(tx: Tx<'_>, saved: Option<T>) -> Result<Shown<T>> {
    let shown = show(&tx, saved.ok_or(Error::not_found("object"))?).await?;
    tx.commit().await?;
    Ok(shown)
}
