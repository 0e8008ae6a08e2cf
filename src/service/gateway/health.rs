//! Running the APIs' health checks. Each server checks for itself, since each has its own network path.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::domain::apis::{Api, ApiSlug, ApiStatus, Endpoint, EndpointHealth, EndpointState, EndpointUrl};
use crate::domain::applications::KeyType;
use crate::domain::values::{AccountId, ApiId, SetterKind};
use crate::outbound::health_check::{self, CheckFailure};
use crate::outbound::{ExchangeError, HttpClient};
use crate::service::shared::AddressPolicy;
use crate::store::{Result, Store};

const TICK: Duration = Duration::from_millis(250);

/// How soon a first failure is checked again.
const RECHECK: Duration = Duration::from_secs(1);

/// A check may take its interval, or this if that is longer. It never takes longer than a call may.
const MIN_TIMEOUT: Duration = Duration::from_secs(2);

const MAX_RUNNING: usize = 512;

/// So that one account can neither flood a host through Keyward nor hold up everyone else's checks.
const MAX_RUNNING_PER_OWNER: usize = 16;

type EndpointKey = (KeyType, EndpointUrl);

struct Checked {
    endpoint: Endpoint,
    health: EndpointHealth,
    /// None until the first check.
    began_at: Option<Instant>,
    is_running: bool,
}

struct CheckedApi {
    api: Arc<Api>,
    endpoints: HashMap<EndpointKey, Checked>,
}

pub struct HealthChecker {
    store: Arc<Store>,
    addresses: Arc<AddressPolicy>,
    outbound: Arc<HttpClient>,
    upstream_timeout: Duration,
    apis: RwLock<HashMap<ApiId, CheckedApi>>,
}

/// One checked endpoint, for the metrics.
pub struct EndpointStatus {
    pub api: ApiSlug,
    pub key_type: KeyType,
    pub url: EndpointUrl,
    pub state: EndpointState,
}

fn key_of(endpoint: &Endpoint) -> EndpointKey {
    (endpoint.key_type, endpoint.url.clone())
}

/// The account whose share of the running checks this endpoint uses. The operator's have no share.
fn limited_owner(api: &Api, endpoint: &Endpoint) -> Option<AccountId> {
    (endpoint.setter_kind == SetterKind::Account).then_some(api.owner)
}

impl HealthChecker {
    pub fn new(
        store: Arc<Store>,
        addresses: Arc<AddressPolicy>,
        outbound: Arc<HttpClient>,
        upstream_timeout: Duration,
    ) -> Arc<Self> {
        Arc::new(Self { store, addresses, outbound, upstream_timeout, apis: RwLock::default() })
    }

    pub fn health_of(&self, api: &Api, endpoint: &Endpoint) -> EndpointHealth {
        let find = || Some(self.apis.read().get(&api.id)?.endpoints.get(&key_of(endpoint))?.health.clone());
        api.health_check.as_ref().and_then(|_| find()).unwrap_or_default()
    }

    pub fn statuses(&self) -> Vec<EndpointStatus> {
        let mut statuses = Vec::new();
        for CheckedApi { api, endpoints } in self.apis.read().values() {
            statuses.extend(endpoints.iter().map(|((key_type, url), checked)| EndpointStatus {
                api: api.slug.clone(),
                key_type: *key_type,
                url: url.clone(),
                state: checked.health.state,
            }));
        }
        statuses
    }

    pub async fn run(self: Arc<Self>) {
        let mut checks = JoinSet::new();
        let mut running = HashMap::<Option<AccountId>, usize>::new();
        loop {
            // Without the database, the checks go on as they were last known.
            if let Err(error) = self.follow_changes().await {
                tracing::debug!(%error, "cannot read the health checks");
            }
            while let Some(Ok(owner)) = checks.try_join_next() {
                running.entry(owner).and_modify(|count| *count -= 1);
            }
            running.retain(|_, count| *count > 0);
            for (api, endpoint) in self.due() {
                let owner = limited_owner(&api, &endpoint);
                let count = running.entry(owner).or_default();
                if checks.len() >= MAX_RUNNING || (owner.is_some() && *count >= MAX_RUNNING_PER_OWNER) {
                    continue;
                }
                *count += 1;
                self.change(&api, &endpoint, |checked| {
                    checked.began_at = Some(Instant::now());
                    checked.is_running = true;
                });
                let checker = self.clone();
                checks.spawn(async move {
                    checker.check(&api, &endpoint).await;
                    owner
                });
            }
            sleep(TICK).await;
        }
    }

    async fn follow_changes(&self) -> Result<()> {
        let mut current = Vec::new();
        for id in self.store.apis_with_health_check().await?.iter() {
            current.extend(self.store.api(*id).await?.filter(|api| api.status != ApiStatus::Retired));
        }
        let ids: HashSet<_> = current.iter().map(|api| api.id).collect();
        let mut apis = self.apis.write();
        apis.retain(|id, _| ids.contains(id));
        for api in current {
            if apis.get(&api.id).is_some_and(|known| Arc::ptr_eq(&known.api, &api)) {
                continue;
            }
            let mut known = apis.remove(&api.id).map(|known| known.endpoints).unwrap_or_default();
            let mut endpoints = HashMap::new();
            for endpoint in &api.endpoints {
                let key = key_of(endpoint);
                let (health, is_running) =
                    known.remove(&key).map(|old| (old.health, old.is_running)).unwrap_or_default();
                // The change may have mended the check, so it is due at once.
                endpoints.entry(key).or_insert(Checked {
                    endpoint: endpoint.clone(),
                    health,
                    began_at: None,
                    is_running,
                });
            }
            apis.insert(api.id, CheckedApi { api, endpoints });
        }
        Ok(())
    }

    /// The longest waiting first.
    fn due(&self) -> Vec<(Arc<Api>, Endpoint)> {
        let mut due = Vec::new();
        for CheckedApi { api, endpoints } in self.apis.read().values() {
            let Some(check) = &api.health_check else { continue };
            for checked in endpoints.values() {
                let wait = if checked.health.is_in_doubt() { RECHECK } else { check.interval.duration() };
                if !checked.is_running && checked.began_at.is_none_or(|at| at.elapsed() >= wait) {
                    due.push((checked.began_at, api.clone(), checked.endpoint.clone()));
                }
            }
        }
        due.sort_by_key(|(began_at, ..)| *began_at);
        due.into_iter().map(|(_, api, endpoint)| (api, endpoint)).collect()
    }

    fn change(&self, api: &Api, endpoint: &Endpoint, change: impl FnOnce(&mut Checked)) {
        let mut apis = self.apis.write();
        if let Some(checked) = apis.get_mut(&api.id).and_then(|api| api.endpoints.get_mut(&key_of(endpoint)))
        {
            change(checked);
        }
    }

    async fn check(&self, api: &Api, endpoint: &Endpoint) {
        let result = self.ask(api, endpoint).await;
        self.change(api, endpoint, |checked| {
            checked.is_running = false;
            let Some(result) = result else { return };
            let was_down = checked.health.state == EndpointState::Down;
            checked.health.record(result.map_err(|failure| failure.to_string()), self.store.now());
            let endpoint = endpoint.url.parts().origin;
            match (was_down, checked.health.state, checked.health.failure.as_deref()) {
                (false, EndpointState::Down, cause) => {
                    tracing::warn!(api = %api.slug, endpoint, cause, "an endpoint is down");
                }
                (true, EndpointState::Up, _) => {
                    tracing::info!(api = %api.slug, endpoint, "an endpoint is up again")
                }
                _ => {}
            }
        });
    }

    /// None if the check could not be made, which says nothing about the endpoint.
    async fn ask(&self, api: &Api, endpoint: &Endpoint) -> Option<Result<(), CheckFailure>> {
        let check = api.health_check.as_ref()?;
        let destinations = self.addresses.destinations_of_endpoint(api, endpoint).await.ok()?;
        let limit =
            check.interval.duration().max(MIN_TIMEOUT).min(api.upstream_timeout_or(self.upstream_timeout));
        let result =
            timeout(limit, health_check::run(&self.outbound, api, check, &endpoint.url, &destinations));
        Some(result.await.unwrap_or(Err(ExchangeError::TimedOut.into())))
    }
}
