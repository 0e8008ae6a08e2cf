//! Keeping in step with providers and portals, from an outbox that survives restarts.

mod keys;
mod portal;
mod profiles;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::domain::apis::api::Api;
use crate::domain::audit::{Author, Door};
use crate::domain::projects::remote::Remote;
use crate::domain::projects::sync::Errand;
use crate::domain::values::id::{ApiId, ApplicationId, OrganizationId};
use crate::outbound;
use crate::outbound::key_api::{CallError, Counterpart};
use crate::service::shared::address_policy::AddressPolicy;
use crate::service::tokens::TokenService;
use crate::service::{Operator, Unavailable};
use crate::store::engine::leases::{Duty, Lease};
use crate::store::projects::sync_jobs::{Job, Next};
use crate::store::{Store, Tx};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const LANES: usize = 16;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_mins(5);

/// Renewed while a job runs, so that one that a crash interrupts is soon taken up again.
const LEASE: Duration = Duration::from_secs(15);

/// How long a request waits for the provider to follow it, before it is answered all the same.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct Options {
    /// For one call.
    pub timeout: Duration,
    pub pull_interval: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum SyncError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("{0}")]
    Unusable(&'static str),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

type Result<T, E = SyncError> = std::result::Result<T, E>;

pub struct Courier {
    store: Arc<Store>,
    addresses: Arc<AddressPolicy>,
    outbound: Arc<outbound::Client>,
    options: Options,
    wake: Notify,
    turns: Mutex<HashMap<ApiId, Arc<tokio::sync::Mutex<()>>>>,
}

/// The right to talk to an API's provider. With two at once, the older answer could be saved last.
struct Turn<'a> {
    api: Api,
    provider: Counterpart<'a>,
    lease: Lease,
    _held: OwnedMutexGuard<()>,
}

impl Courier {
    pub fn new(
        store: Arc<Store>,
        addresses: Arc<AddressPolicy>,
        outbound: Arc<outbound::Client>,
        options: Options,
    ) -> Arc<Self> {
        Arc::new(Self { store, addresses, outbound, options, wake: Notify::new(), turns: Mutex::default() })
    }

    pub async fn run(self: Arc<Self>, stop: CancellationToken) {
        let (mut running, mut lanes) = (JoinSet::new(), HashMap::new());
        while !stop.is_cancelled() {
            let busy: Vec<_> = lanes.values().copied().collect();
            let claimed = if busy.len() < LANES {
                self.store.claim_job(&busy, self.store.now() + LEASE).await
            } else {
                Ok(None)
            };
            if let Ok(Some(job)) =
                claimed.inspect_err(|error| tracing::debug!(%error, "cannot read the outbox"))
            {
                let lane = job.errand.lane();
                lanes.insert(running.spawn(self.clone().carry_out(job, stop.clone())).id(), lane);
                continue;
            }
            tokio::select! {
                Some(ended) = running.join_next_with_id() => drop(lanes.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id))),
                _ = timeout(POLL_INTERVAL, stop.run_until_cancelled(self.wake.notified())) => {}
            }
        }
        while running.join_next().await.is_some() {}
    }

    async fn carry_out(self: Arc<Self>, job: Job, stop: CancellationToken) {
        let renew = async {
            loop {
                sleep(LEASE / 3).await;
                let _ = self.store.extend_lease(job.errand, self.store.now() + LEASE).await;
            }
        };
        let result = tokio::select! {
            result = self.attempt(&job) => result,
            result = renew => result,
            // Cut short, and left for the next start or for another server.
            () = stop.cancelled() => Ok(Next::Repeat(self.store.now())),
        };
        let next = result.unwrap_or_else(|error| {
            let wait = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(job.failures)).min(LONGEST_RETRY);
            tracing::warn!(job = ?job.errand, %error, retry_in = wait.as_secs(), "cannot get in step with a provider or portal");
            Next::Retry(self.store.now() + wait)
        });
        if let Err(error) = self.store.settle_job(&job, next).await {
            tracing::warn!(%error, "a job of the outbox will be repeated");
        }
    }

    async fn attempt(&self, job: &Job) -> Result<Next> {
        match job.errand {
            Errand::Push(api, application) => self.push(job, api, application).await?,
            Errand::PullProfiles(api) => self.pull_profiles(api).await?,
            Errand::AnnounceKey(api, _) | Errand::AnnounceProfiles(api) => {
                self.announce(api, job.key.as_ref()).await?
            }
            Errand::PullProjects(organization) => return self.pull_projects(organization).await,
        }
        Ok(Next::Done)
    }

    /// Waits a little for the provider to follow a change to a subscription, so that the caller's next
    /// request usually finds the key.
    pub async fn hurry(&self, api: &Api, application: ApplicationId) {
        if api.provider.is_none() {
            return;
        }
        self.wake.notify_one();
        let tried = async {
            while self.store.is_untried(Errand::Push(api.id, application)).await.unwrap_or(false) {
                sleep(Duration::from_millis(20)).await;
            }
        };
        let _ = timeout(PATIENCE, tried).await;
    }

    /// None if the API is gone, or has no provider.
    async fn turn(&self, id: ApiId) -> Result<Option<Turn<'_>>> {
        let lock = {
            let mut turns = self.turns.lock();
            turns.retain(|_, lock| Arc::strong_count(lock) > 1);
            turns.entry(id).or_default().clone()
        };
        let take = async {
            let among_own = lock.lock_owned().await;
            self.store.lease(Duty::Provider(id)).await.map(|among_servers| (among_servers, among_own))
        };
        let (lease, _held) = timeout(self.options.timeout, take)
            .await
            .map_err(|_| CallError::from(outbound::ExchangeError::TimedOut))??;
        let Some(api) = self.store.view().await?.api(id).await? else { return Ok(None) };
        let Some(remote) = api.provider.clone() else { return Ok(None) };
        Ok(Some(Turn { provider: self.counterpart(remote, api.organization).await?, api, lease, _held }))
    }

    /// For saving what the provider has said.
    async fn begin(&self, turn: &Turn<'_>) -> Result<Tx<'_>> {
        let tx = self.store.begin(Author::operator(Door::Provider)).await?;
        match tx.still_holds(&turn.lease).await? {
            true => Ok(tx),
            false => Err(SyncError::Unusable("another server has taken over talking to the provider")),
        }
    }

    async fn counterpart(
        &self,
        remote: Remote,
        organization: Option<OrganizationId>,
    ) -> Result<Counterpart<'_>> {
        let destinations =
            self.addresses.destinations(remote.contact.standing, remote.contact.set_by, organization).await?;
        Ok(Counterpart { outbound: &self.outbound, remote, destinations, timeout: self.options.timeout })
    }
}
