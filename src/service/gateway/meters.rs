//! In-memory quota counts and unsaved usage for each subscription in use, and saving them.

use std::collections::{BTreeMap, VecDeque};
use std::mem::{replace, take};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use quick_cache::{DefaultHashBuilder, Lifecycle, UnitWeighter};

use super::Gateway;
use crate::domain::apis::{Profile, Resource};
use crate::domain::usage::{
    BucketCount, CallCounts, CallStats, CountedPeriods, HOUR, MeterId, MeterOwner, Outcome, Quota,
    QuotaDecision, QuotaRules, RemainingQuota, UsageKey,
};
use crate::domain::values::{SharedQuotaId, Timestamp};
use crate::store::engine::redis::{ConnectionEpoch, Decision, OwnCounts, Redis};
use crate::store::usage::journal::{Batch, BatchId};
use crate::store::{DatabaseEpoch, Result, Store, with_timeout};

const METERS: usize = 50_000;

/// How many meters a save reads before it yields to other tasks.
const METERS_PER_TURN: usize = 500;

struct Meter {
    id: MeterId,
    state: Mutex<State>,
}

struct State {
    quota: Quota,
    /// The last batch included in the summed counts that this meter was loaded from.
    loaded_with: BatchId,
    /// The connection on which Redis has seen every call counted here, and in which periods. None if Redis
    /// may have missed some.
    in_redis: Option<(ConnectionEpoch, CountedPeriods)>,
    usage: BTreeMap<(Timestamp, Outcome, Option<Arc<Resource>>), CallStats>,
    is_queued: bool,
}

/// Prevents a meter's eviction during a call, and afterwards until a reload would include that call.
#[derive(Clone)]
struct KeepWhileHeld;

impl Lifecycle<MeterId, Arc<Meter>> for KeepWhileHeld {
    type RequestState = ();

    fn is_pinned(&self, _: &MeterId, meter: &Arc<Meter>) -> bool {
        Arc::strong_count(meter) > 1
    }
}

#[derive(Default)]
struct KnownBatches {
    /// After a failover, the same id may stand for another batch.
    last: Option<(DatabaseEpoch, BatchId)>,
    /// The batches that may not have been added to the count tables yet.
    batches: Vec<Batch>,
}

pub struct Meters {
    store: Arc<Store>,
    redis: Option<Arc<Redis>>,
    /// Read-locked while a meter loads, so that the meter cannot miss a batch that arrives meanwhile.
    known_batches: tokio::sync::RwLock<KnownBatches>,
    all: Cache<MeterId, Arc<Meter>, UnitWeighter, DefaultHashBuilder, KeepWhileHeld>,
    /// The meters that have unsaved calls.
    queue: Mutex<Vec<Arc<Meter>>>,
    /// The counts left over from failed saves, and the meters that they came from.
    saving: tokio::sync::Mutex<(CallCounts, BTreeMap<MeterId, Arc<Meter>>)>,
    /// Keeps the meters of each batch that this process saved in the cache, until the batch is read back.
    pinned_until_read_back: Mutex<VecDeque<(BatchId, Vec<Arc<Meter>>)>>,
}

impl Meters {
    pub fn new(store: Arc<Store>, redis: Option<Arc<Redis>>) -> Self {
        Self {
            store,
            redis,
            known_batches: Default::default(),
            all: Cache::with(METERS, METERS as u64, UnitWeighter, Default::default(), KeepWhileHeld),
            queue: Mutex::default(),
            saving: Default::default(),
            pinned_until_read_back: Mutex::default(),
        }
    }

    pub async fn begin(
        &self,
        id: MeterId,
        resource: Option<Arc<Resource>>,
        began: Instant,
    ) -> Result<UsageRecorder<'_>> {
        Ok(UsageRecorder {
            meters: self,
            meter: self.meter(id).await?,
            resource,
            began,
            outcome: Some(Outcome::Abandoned),
        })
    }

    async fn meter(&self, id: MeterId) -> Result<Arc<Meter>> {
        match self.all.get(&id) {
            Some(meter) => Ok(meter),
            None => Box::pin(with_timeout(self.load(id))).await,
        }
    }

    async fn load(&self, id: MeterId) -> Result<Arc<Meter>> {
        let known_batches = self.known_batches.read().await;
        let load = async {
            let mut added = self.store.summed_counts(id).await?;
            let later = known_batches.batches.iter().filter(|batch| batch.id > added.through);
            added.counts.extend(later.flat_map(|batch| batch.calls.counts_of(id)));
            let state = State {
                quota: Quota::restore(added.counts),
                loaded_with: added.through,
                in_redis: None,
                usage: BTreeMap::new(),
                is_queued: false,
            };
            Ok(Arc::new(Meter { id, state: Mutex::new(state) }))
        };
        self.all.get_or_insert_async(&id, load).await
    }

    /// The clock is read under the lock, so that a meter records its calls in time order.
    fn change<T>(&self, meter: &Arc<Meter>, change: impl FnOnce(&mut State, Timestamp) -> T) -> T {
        let mut state = meter.state.lock();
        if !replace(&mut state.is_queued, true) {
            self.queue.lock().push(meter.clone());
        }
        change(&mut state, self.store.now())
    }

    fn record(
        &self,
        meter: &Arc<Meter>,
        resource: Option<Arc<Resource>>,
        outcome: Outcome,
        latency: Duration,
    ) {
        self.change(meter, |state, now| {
            let stats = state.usage.entry((now.floor(HOUR), outcome, resource)).or_default();
            stats.add(CallStats::of_one(latency));
        });
    }

    pub async fn save(&self) -> Result<()> {
        let (unsaved, held) = &mut *self.saving.lock().await;
        let queued = take(&mut *self.queue.lock());
        for turn in queued.chunks(METERS_PER_TURN) {
            turn.iter().for_each(|meter| meter.drain_into(unsaved));
            tokio::task::yield_now().await;
        }
        match self.store.save_calls(unsaved).await {
            Ok(batch) => {
                let meters = take(held).into_values().chain(queued);
                self.pinned_until_read_back.lock().extend(batch.map(|batch| (batch, meters.collect())));
                Ok(())
            }
            Err(error) => {
                held.extend(queued.into_iter().map(|meter| (meter.id, meter)));
                Err(error)
            }
        }
    }

    /// Adds the calls that other servers have saved. One task at a time may do this.
    pub async fn load_other_servers(&self) -> Result<()> {
        let last = self.known_batches.read().await.last;
        let epoch = self.store.database_epoch();
        let news = match last {
            Some((read_in, last)) if read_in == epoch => self.store.batches_since(last).await?,
            _ => None,
        };
        let Some(news) = news else { return self.reload_all(epoch).await };
        let mut known_batches = self.known_batches.write().await;
        for batch in news.batches {
            if !batch.is_own {
                batch.calls.all_counts().for_each(|(id, count)| self.add_remote_count(&batch, id, count));
            }
            known_batches.batches.push(batch);
        }
        known_batches.batches.retain(|batch| batch.id > news.added);
        known_batches.last = Some((epoch, news.head));
        self.pinned_until_read_back.lock().retain(|(batch, _)| *batch > news.head);
        Ok(())
    }

    fn add_remote_count(&self, batch: &Batch, id: MeterId, count: BucketCount) {
        let Some(meter) = self.all.peek(&id) else { return };
        let mut state = meter.state.lock();
        if state.loaded_with < batch.id {
            state.quota.add_saved(BucketCount {
                last_call: Timestamp(count.last_call.0 + batch.skew_millis),
                ..count
            });
        }
    }

    async fn reload_all(&self, epoch: DatabaseEpoch) -> Result<()> {
        // The meters are about to be loaded again, and have to find this server's own calls too.
        self.save().await?;
        let news = self.store.batches_to_add().await?;
        let mut known_batches = self.known_batches.write().await;
        *known_batches = KnownBatches { last: Some((epoch, news.head)), batches: news.batches };
        self.all.clear();
        self.pinned_until_read_back.lock().clear();
        Ok(())
    }
}

impl Meter {
    fn drain_into(&self, unsaved: &mut CallCounts) {
        let mut state = self.state.lock();
        state.is_queued = false;
        state.quota.take_unsaved().into_iter().for_each(|count| unsaved.add_count(self.id, count));
        for ((hour, outcome, resource), stats) in take(&mut state.usage) {
            let resource = resource.map(|found| found.name());
            unsaved.add_usage(self.id, UsageKey { hour, outcome, resource }, stats);
        }
    }
}

/// Records one call in the usage statistics. It does so on drop, so that no exit path can skip it.
pub struct UsageRecorder<'a> {
    meters: &'a Meters,
    meter: Arc<Meter>,
    resource: Option<Arc<Resource>>,
    began: Instant,
    /// None once a `DeferredUsage` has taken over.
    outcome: Option<Outcome>,
}

/// Like `UsageRecorder`, for a call whose outcome is known only at the end of its response.
pub struct DeferredUsage {
    gateway: Arc<Gateway>,
    meter: Arc<Meter>,
    resource: Option<Arc<Resource>>,
    /// Until the response began. None while it has not.
    latency: Option<Duration>,
    began: Instant,
    pub outcome: Outcome,
}

impl Meters {
    async fn take_quota(&self, meter: &Arc<Meter>, rules: QuotaRules<'_>) -> Result<QuotaDecision> {
        if let Some(redis) = self.redis.as_ref().filter(|_| rules.profile.is_some_and(Profile::has_limit))
            && let Some(verdict) = Box::pin(self.take_quota_in_redis(redis, meter, rules)).await?
        {
            return Ok(verdict);
        }
        Ok(self.change(meter, |state, now| {
            state.in_redis = None;
            state.quota.take(rules, now)
        }))
    }

    /// None if Redis is down. An allowed call is also counted locally, in case Redis fails later.
    async fn take_quota_in_redis(
        &self,
        redis: &Redis,
        meter: &Arc<Meter>,
        rules: QuotaRules<'_>,
    ) -> Result<Option<QuotaDecision>> {
        let epoch = Some((redis.epoch(), rules.counted));
        let is_behind = redis.is_up() && meter.state.lock().in_redis != epoch;
        for with_own in [is_behind, true] {
            let own = with_own
                .then(|| self.change(meter, |state, now| OwnCounts::of(&mut state.quota, rules.counted, now)))
                .transpose()?;
            match redis.take_quota(meter.id, rules, own.as_ref()).await? {
                Some(Decision::Made(verdict)) => {
                    self.change(meter, |state, now| {
                        state.in_redis = epoch;
                        if verdict.is_ok() {
                            state.quota.record(rules.counted, now);
                        }
                    });
                    return Ok(Some(verdict));
                }
                Some(Decision::NeedsOwnCounts) => {}
                None => break,
            }
        }
        Ok(None)
    }
}

impl UsageRecorder<'_> {
    pub(super) async fn take_quota(&self, rules: QuotaRules<'_>) -> Result<QuotaDecision> {
        self.meters.take_quota(&self.meter, rules).await
    }

    /// The subscription's own count is checked too, so that moving an application to another owner does
    /// not reset its quota.
    pub(super) async fn take_shared_quota(
        &self,
        shared: SharedQuotaId,
        rules: QuotaRules<'_>,
    ) -> Result<QuotaDecision> {
        let shared = self.meters.meter(MeterId { of: MeterOwner::Shared(shared), ..self.meter.id }).await?;
        if let Err(spent) = self.meters.change(&self.meter, |state, now| state.quota.check(rules, now)) {
            return Ok(Err(spent));
        }
        let verdict = self.meters.take_quota(&shared, rules).await?;
        Ok(verdict.map(|owners| {
            let own = self.meters.change(&self.meter, |state, now| {
                state.in_redis = None;
                state.quota.record(rules.counted, now);
                state.quota.balance(rules.profile, now)
            });
            RemainingQuota::tightest(owners.into_iter().chain(own))
        }))
    }

    pub fn finish(mut self, outcome: Outcome) {
        self.outcome = Some(outcome);
    }

    pub fn defer(&mut self, gateway: Arc<Gateway>) -> DeferredUsage {
        DeferredUsage {
            gateway,
            meter: self.meter.clone(),
            resource: self.resource.take(),
            latency: None,
            began: self.began,
            outcome: self.outcome.take().unwrap_or(Outcome::Abandoned),
        }
    }
}

impl DeferredUsage {
    pub fn response_began(&mut self) {
        self.latency = Some(self.began.elapsed());
    }
}

impl Drop for UsageRecorder<'_> {
    fn drop(&mut self) {
        if let Some(outcome) = self.outcome {
            self.meters.record(&self.meter, self.resource.take(), outcome, self.began.elapsed());
        }
    }
}

impl Drop for DeferredUsage {
    fn drop(&mut self) {
        let latency = self.latency.unwrap_or_else(|| self.began.elapsed());
        self.gateway.meters.record(&self.meter, self.resource.take(), self.outcome, latency);
    }
}
