//! The bounded caches that let most requests avoid the database.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use quick_cache::sync::Cache;
use quick_cache::{UnitWeighter, Weighter};

use super::feed::Change;
use crate::domain::accounts::{Account, OrganizationSlug};
use crate::domain::apis::{Api, context};
use crate::domain::applications::{Application, ConsumerKey};
use crate::domain::subscriptions::Party;
use crate::domain::tokens::{ReuseKey, Token};
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, Fingerprint, NormalUrl, OrganizationId, Secret, SharedQuotaId, Text,
    TokenId,
};
use crate::store::accounts::api_keys::GatewayKey;
use crate::store::apis::ContextHolder;
use crate::store::applications::trust::WorkloadTag;
use crate::store::tokens::ReusableToken;
use crate::store::{Result, Store, StoreError, with_timeout};

const OBJECTS: usize = 50_000;
const TOKEN_BYTES: u64 = 48 << 20;
const REUSABLE_BYTES: u64 = 32 << 20;

#[derive(Clone)]
pub struct SizeWeighter<V>(fn(&V) -> usize);

impl<K, V: Clone> Weighter<K, V> for SizeWeighter<V> {
    fn weight(&self, _: &K, value: &V) -> u64 {
        self.0(value) as u64
    }
}

/// A cache that counts its hits and misses.
pub struct CountingCache<K, V, W = UnitWeighter> {
    cache: Cache<K, V, W>,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl<K, V, W> From<Cache<K, V, W>> for CountingCache<K, V, W> {
    fn from(cache: Cache<K, V, W>) -> Self {
        Self { cache, hits: AtomicU64::default(), misses: AtomicU64::default() }
    }
}

impl<K, V, W> Deref for CountingCache<K, V, W> {
    type Target = Cache<K, V, W>;

    fn deref(&self) -> &Self::Target {
        &self.cache
    }
}

impl<K: Eq + Hash, V: Clone, W: Weighter<K, V> + Clone> CountingCache<K, V, W> {
    fn reading(&self, name: &'static str) -> CacheStats {
        let [hits, misses] = [&self.hits, &self.misses].map(|count| count.load(Ordering::Relaxed));
        CacheStats { name, hits, misses, entries: self.len() }
    }
}

pub struct CacheStats {
    pub name: &'static str,
    pub hits: u64,
    pub misses: u64,
    pub entries: usize,
}

type WeightedCache<K, V> = CountingCache<K, V, SizeWeighter<V>>;

pub struct Caches {
    accounts: CountingCache<AccountId, Arc<Account>>,
    apis: CountingCache<ApiId, Arc<Api>>,
    pub gateway_keys: CountingCache<Fingerprint, Arc<GatewayKey>>,
    /// Whether a value is any kind of API key. It may still say so of a key that has been deleted.
    pub is_api_key: CountingCache<Fingerprint, bool>,
    health_checked: CountingCache<(), Arc<[ApiId]>>,
    /// Neither the slug nor the id of an organization ever changes.
    organizations: CountingCache<OrganizationId, OrganizationSlug>,
    contexts: CountingCache<(), Arc<HashMap<String, ContextHolder>>>,
    public_urls: CountingCache<(), Arc<HashMap<NormalUrl, Vec<ApiId>>>>,
    /// Never invalidated, since a shared quota's id never changes and is never reused.
    pub shared_quotas: CountingCache<(ApiId, Party), SharedQuotaId>,
    applications: CountingCache<ApplicationId, Arc<Application>>,
    /// May be stale: check that the application still has the key.
    consumer_keys: CountingCache<ConsumerKey, ApplicationId>,
    /// May be stale: check that each application still trusts the workload.
    pub workloads: CountingCache<WorkloadTag, Arc<[ApplicationId]>>,
    pub tokens: WeightedCache<TokenId, Arc<Token>>,
    /// May be stale: the token is checked again before it is handed out.
    pub reusable: WeightedCache<ReuseKey, Arc<ReusableToken>>,
}

impl Caches {
    pub fn new() -> Self {
        let token_size = SizeWeighter(|token: &Arc<Token>| {
            let urls = token.restrictions.targets.0.values().flatten().map(Text::as_str);
            let texts = token.scopes.iter().map(Text::as_str).chain(urls);
            let ids = token.grants.as_ref().map_or(0, |grants| grants.scopes.len() + grants.audience.len());
            300 + 8 * ids
                + 400 * token.restrictions.targets.0.len()
                + texts.map(|text| 200 + text.len()).sum::<usize>()
        });
        let reusable_size = SizeWeighter(|reusable: &Arc<ReusableToken>| 200 + reusable.text.expose().len());
        Self {
            accounts: Cache::new(OBJECTS).into(),
            apis: Cache::new(OBJECTS).into(),
            gateway_keys: Cache::new(OBJECTS).into(),
            is_api_key: Cache::new(OBJECTS).into(),
            health_checked: Cache::new(16).into(),
            organizations: Cache::new(OBJECTS).into(),
            contexts: Cache::new(16).into(),
            public_urls: Cache::new(16).into(),
            shared_quotas: Cache::new(OBJECTS).into(),
            workloads: Cache::new(OBJECTS).into(),
            applications: Cache::new(OBJECTS).into(),
            consumer_keys: Cache::new(OBJECTS).into(),
            tokens: Cache::with_weighter(4 * OBJECTS, TOKEN_BYTES, token_size).into(),
            reusable: Cache::with_weighter(OBJECTS, REUSABLE_BYTES, reusable_size).into(),
        }
    }

    fn clear(&self) {
        self.accounts.clear();
        self.apis.clear();
        self.gateway_keys.clear();
        self.is_api_key.clear();
        self.health_checked.clear();
        self.organizations.clear();
        self.contexts.clear();
        self.public_urls.clear();
        self.shared_quotas.clear();
        self.workloads.clear();
        self.applications.clear();
        self.consumer_keys.clear();
        self.tokens.clear();
        self.reusable.clear();
    }
}

/// Concurrent callers share one load. A slot is reserved before the load begins, and removing the key
/// cancels that reservation, so a slow load cannot put back a value that was just invalidated.
pub async fn get_or_load<K, V, W, F, E>(
    cache: &CountingCache<K, V, W>,
    key: &K,
    load: impl FnOnce() -> F,
) -> Result<Option<V>, E>
where
    K: Eq + Hash + Clone,
    V: Clone,
    W: Weighter<K, V> + Clone,
    F: Future<Output = Result<Option<V>, E>>,
    E: From<StoreError>,
{
    if let Some(value) = cache.get(key) {
        cache.hits.fetch_add(1, Ordering::Relaxed);
        return Ok(Some(value));
    }
    cache.misses.fetch_add(1, Ordering::Relaxed);
    // Boxed, so that the future stays small for cache hits, which never run the query.
    Box::pin(with_timeout(async {
        let slot = match cache.get_value_or_guard_async(key).await {
            Ok(value) => return Ok(Some(value)),
            Err(slot) => slot,
        };
        let value = load().await?;
        if let Some(value) = &value {
            let _ = slot.insert(value.clone());
        }
        Ok(value)
    }))
    .await
}

impl Store {
    pub async fn account(&self, id: AccountId) -> Result<Option<Arc<Account>>> {
        let read = |ids: Vec<_>| async move {
            let found = self.view().await?.accounts(&ids).await?;
            Ok(found.into_iter().map(|account| (account.id, Arc::new(account))).collect())
        };
        get_or_load(&self.caches.accounts, &id, || self.loaders.accounts.load(id, read)).await
    }

    pub async fn api(&self, id: ApiId) -> Result<Option<Arc<Api>>> {
        let load = || async { Ok(self.view().await?.api(id).await?.map(Arc::new)) };
        get_or_load(&self.caches.apis, &id, load).await
    }

    pub async fn apis_with_health_check(&self) -> Result<Arc<[ApiId]>> {
        let load =
            || async { Result::<_>::Ok(Some(self.view().await?.apis_with_health_check().await?.into())) };
        Ok(get_or_load(&self.caches.health_checked, &(), load).await?.unwrap_or_default())
    }

    pub async fn organization_slug(&self, id: OrganizationId) -> Result<Option<OrganizationSlug>> {
        let load = || async { self.view().await?.organization_slug(id).await };
        get_or_load(&self.caches.organizations, &id, load).await
    }

    /// The API under whose context `path` lies, and that context.
    pub async fn api_at<'p>(&self, path: &'p str) -> Result<Option<(Arc<Api>, &'p str)>> {
        let load = || async { Result::<_>::Ok(Some(Arc::new(self.view().await?.contexts().await?))) };
        let contexts = get_or_load(&self.caches.contexts, &(), load).await?.unwrap_or_default();
        let mut found = None;
        for context in context::prefixes(path) {
            let Some(holder) = contexts.get(context) else { continue };
            found = Some((holder.api, context));
            // Only a default version's context has others under it.
            if !holder.is_default_context {
                break;
            }
        }
        let Some((id, context)) = found else { return Ok(None) };
        Ok(self.api(id).await?.map(|api| (api, context)))
    }

    /// The APIs whose tokens may have this `public_url` as their audience.
    pub async fn apis_published_at(&self, url: &NormalUrl) -> Result<Vec<ApiId>> {
        let load = || async { Result::<_>::Ok(Some(Arc::new(self.view().await?.audience_urls().await?))) };
        let all = get_or_load(&self.caches.public_urls, &(), load).await?.unwrap_or_default();
        Ok(all.get(url).cloned().unwrap_or_default())
    }

    pub async fn application(&self, id: ApplicationId) -> Result<Option<Arc<Application>>> {
        let read = |ids: Vec<_>| async move {
            let found = self.view().await?.applications(&ids).await?;
            // Cloning drops the spare capacity of the vectors, which halves the memory used.
            Ok(found.iter().map(|application| (application.id, Arc::new(application.clone()))).collect())
        };
        get_or_load(&self.caches.applications, &id, || self.loaders.applications.load(id, read)).await
    }

    pub async fn application_with_key(&self, key: &ConsumerKey) -> Result<Option<Arc<Application>>> {
        // The second attempt is for a key that has moved to another application.
        for _ in 0..2 {
            let load = || crate::store::applications::key_pairs::holder_of(self.database.reader(), key);
            let Some(id) = get_or_load(&self.caches.consumer_keys, key, load).await? else { break };
            match self.application(id).await? {
                Some(application) if application.key_pair_named(key).is_some() => {
                    return Ok(Some(application));
                }
                _ => self.caches.consumer_keys.remove(key),
            };
        }
        Ok(None)
    }

    pub fn cache_stats(&self) -> Vec<CacheStats> {
        let caches = &self.caches;
        vec![
            caches.accounts.reading("account"),
            caches.apis.reading("api"),
            caches.gateway_keys.reading("api_key"),
            caches.applications.reading("application"),
            caches.consumer_keys.reading("consumer_key"),
            caches.reusable.reading("reusable_token"),
            caches.tokens.reading("token"),
        ]
    }

    pub(in crate::store) async fn invalidate(&self, changes: &[Change]) -> Result<()> {
        let caches = &self.caches;
        for change in changes {
            match change {
                Change::Account(id) => drop(caches.accounts.remove(id)),
                Change::Api(id) => drop((caches.apis.remove(id), caches.health_checked.remove(&()))),
                Change::Contexts => drop((caches.contexts.remove(&()), caches.public_urls.remove(&()))),
                Change::Workloads => caches.workloads.clear(),
                Change::ApiKey(key) => drop((caches.gateway_keys.remove(key), caches.is_api_key.remove(key))),
                Change::Application(id) => drop(caches.applications.remove(id)),
                Change::Token(id) => drop(caches.tokens.remove(id)),
                Change::Everything => caches.clear(),
                Change::SigningKeys | Change::PurgedToken(_) => {}
            }
        }
        if changes.iter().any(|change| matches!(change, Change::SigningKeys | Change::Everything)) {
            self.reload_key_ring().await?;
        }
        self.watchers.notify_changes(changes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_load_that_a_change_overtakes_is_not_kept() {
        let invalidations: [fn(&Cache<u8, &'static str>); 2] = [|cache| _ = cache.remove(&1), Cache::clear];
        for invalidate in invalidations {
            let cache = CountingCache::from(Cache::new(16));
            let overtaken = || async {
                invalidate(&cache);
                Result::<_>::Ok(Some("old"))
            };
            assert_eq!(get_or_load(&cache, &1, overtaken).await.unwrap(), Some("old"));
            assert_eq!(
                get_or_load(&cache, &1, || async { Result::<_>::Ok(Some("new")) }).await.unwrap(),
                Some("new")
            );
            assert_eq!(cache.get(&1), Some("new"));
        }
    }
}
