//! The sync worker, which syncs with providers and portals from an outbox that survives restarts.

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

use crate::domain::apis::Api;
use crate::domain::audit::{Author, Channel};
use crate::domain::projects::{RemoteSystem, SyncTask};
use crate::domain::values::{ApiId, ApplicationId, OrganizationId};
use crate::outbound;
use crate::outbound::key_api::{CallError, KeyApiClient};
use crate::service::Unavailable;
use crate::service::shared::AddressPolicy;
use crate::store::engine::leases::{Lease, LeaseName};
use crate::store::projects::sync_jobs::{Job, JobOutcome};
use crate::store::{Store, Tx};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_QUEUES: usize = 16;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_mins(5);

/// A job's lease is short and renewed while it runs, so that a job is soon picked up again after a crash.
const LEASE: Duration = Duration::from_secs(15);

/// How long a request waits for its change to reach the provider, before it is answered anyway.
const TIMEOUT: Duration = Duration::from_secs(3);

pub struct Options {
    /// The timeout of one call to a provider or a portal.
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

pub struct SyncWorker {
    store: Arc<Store>,
    addresses: Arc<AddressPolicy>,
    outbound: Arc<outbound::HttpClient>,
    options: Options,
    wake: Notify,
    provider_locks: Mutex<HashMap<ApiId, Arc<tokio::sync::Mutex<()>>>>,
}

/// Exclusive access to an API's provider. With two sessions at once, the older answer could be saved last.
struct ProviderSession<'a> {
    api: Api,
    provider: KeyApiClient<'a>,
    lease: Lease,
    _held: OwnedMutexGuard<()>,
}

impl SyncWorker {
    pub fn new(
        store: Arc<Store>,
        addresses: Arc<AddressPolicy>,
        outbound: Arc<outbound::HttpClient>,
        options: Options,
    ) -> Arc<Self> {
        Arc::new(Self {
            store,
            addresses,
            outbound,
            options,
            wake: Notify::new(),
            provider_locks: Mutex::default(),
        })
    }

    pub async fn run(self: Arc<Self>, stop: CancellationToken) {
        let mut running = JoinSet::new();
        let mut queues = HashMap::new();
        while !stop.is_cancelled() {
            let busy: Vec<_> = queues.values().copied().collect();
            let claimed = if busy.len() < MAX_QUEUES {
                self.store.claim_job(&busy, self.store.now() + LEASE).await
            } else {
                Ok(None)
            };
            if let Ok(Some(job)) =
                claimed.inspect_err(|error| tracing::debug!(%error, "cannot read the outbox"))
            {
                let queue = job.task.queue();
                queues.insert(running.spawn(self.clone().run_job(job, stop.clone())).id(), queue);
                continue;
            }
            tokio::select! {
                Some(ended) = running.join_next_with_id() => drop(queues.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id))),
                _ = timeout(POLL_INTERVAL, stop.run_until_cancelled(self.wake.notified())) => {}
            }
        }
        while running.join_next().await.is_some() {}
    }

    async fn run_job(self: Arc<Self>, job: Job, stop: CancellationToken) {
        let renew = async {
            loop {
                sleep(LEASE / 3).await;
                let _ = self.store.extend_lease(job.task, self.store.now() + LEASE).await;
            }
        };
        let result = tokio::select! {
            result = self.attempt(&job) => result,
            result = renew => result,
            // On shutdown, leave the job for the next start or for another server.
            () = stop.cancelled() => Ok(JobOutcome::Repeat(self.store.now())),
        };
        let next = result.unwrap_or_else(|error| {
            let wait = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(job.failures)).min(LONGEST_RETRY);
            tracing::warn!(job = ?job.task, %error, retry_in = wait.as_secs(), "cannot get in step with a provider or portal");
            JobOutcome::Retry(self.store.now() + wait)
        });
        if let Err(error) = self.store.settle_job(&job, next).await {
            tracing::warn!(%error, "a job of the outbox will be repeated");
        }
    }

    async fn attempt(&self, job: &Job) -> Result<JobOutcome> {
        match job.task {
            SyncTask::Push(api, application) => self.push(job, api, application).await?,
            SyncTask::PullProfiles(api) => self.pull_profiles(api).await?,
            SyncTask::AnnounceKey(api, _) | SyncTask::AnnounceProfiles(api) => {
                self.announce(api, job.key.as_ref()).await?
            }
            SyncTask::PullProjects(organization) => return self.pull_projects(organization).await,
        }
        Ok(JobOutcome::Done)
    }

    /// Waits briefly for a subscription's change to reach the provider, so that the caller's next request
    /// usually finds the key.
    pub async fn wait_for_provider(&self, api: &Api, application: ApplicationId) {
        if api.provider.is_none() {
            return;
        }
        self.wake.notify_one();
        let tried = async {
            while self.store.is_untried(SyncTask::Push(api.id, application)).await.unwrap_or(false) {
                sleep(Duration::from_millis(20)).await;
            }
        };
        let _ = timeout(TIMEOUT, tried).await;
    }

    /// Waits for exclusive access to the API's provider. None if the API is gone, or has no provider.
    async fn open_session(&self, id: ApiId) -> Result<Option<ProviderSession<'_>>> {
        let lock = {
            let mut provider_locks = self.provider_locks.lock();
            provider_locks.retain(|_, lock| Arc::strong_count(lock) > 1);
            provider_locks.entry(id).or_default().clone()
        };
        let take = async {
            let among_own = lock.lock_owned().await;
            self.store.lease(LeaseName::Provider(id)).await.map(|among_servers| (among_servers, among_own))
        };
        let (lease, _held) = timeout(self.options.timeout, take)
            .await
            .map_err(|_| CallError::from(outbound::ExchangeError::TimedOut))??;
        let Some(api) = self.store.view().await?.api(id).await? else { return Ok(None) };
        let Some(remote) = api.provider.clone() else { return Ok(None) };
        Ok(Some(ProviderSession {
            provider: self.key_api_client(remote, api.organization).await?,
            api,
            lease,
            _held,
        }))
    }

    /// Begins a transaction to save the provider's answer. Fails if the session has lost its lease.
    async fn begin(&self, session: &ProviderSession<'_>) -> Result<Tx<'_>> {
        let tx = self.store.begin(Author::operator(Channel::Provider)).await?;
        match tx.still_holds(&session.lease).await? {
            true => Ok(tx),
            false => Err(SyncError::Unusable("another server has taken over talking to the provider")),
        }
    }

    async fn key_api_client(
        &self,
        remote: RemoteSystem,
        organization: Option<OrganizationId>,
    ) -> Result<KeyApiClient<'_>> {
        let destinations = self
            .addresses
            .destinations(remote.contact.setter_kind, remote.contact.set_by, organization)
            .await?;
        Ok(KeyApiClient { outbound: &self.outbound, remote, destinations, timeout: self.options.timeout })
    }
}
