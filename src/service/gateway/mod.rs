//! Deciding whether a call may reach an API, and counting it. A warm call touches no database,
//! unless its DPoP proof has to be recorded there.

mod credentials;
mod dpop_binding;
mod endpoints;
pub mod health;
mod meters;
mod open_streams;
mod public_calls;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Instant;

use quick_cache::sync::Cache;

pub use self::credentials::{KnownKey, PresentedCredential};
use self::health::HealthChecker;
use self::meters::Meters;
pub use self::meters::{DeferredUsage, UsageRecorder};
pub use self::open_streams::{OpenStream, StreamEnd};
use self::public_calls::AddressLimits;
use crate::domain::apis::{Api, Limit, Profile, ScopeName, SharedBy};
use crate::domain::applications::KeyType;
use crate::domain::gateway::{ApiCall, Identity, Refusal, RequestPath, admit};
use crate::domain::subscriptions::{Caller, Subscription};
use crate::domain::usage::{MeterId, MeterOwner, QuotaRules, RemainingQuota, quota};
use crate::domain::values::{ApiId, Invalid, Issuer, Text};
use crate::service::tokens::TokenService;
use crate::store::engine::redis::Redis;
use crate::store::{Result, Store};

const ROTATIONS: usize = 10_000;

pub struct Gateway {
    store: Arc<Store>,
    tokens: Arc<TokenService>,
    issuer: Issuer,
    meters: Meters,
    pub(super) health: Arc<HealthChecker>,
    address_limits: AddressLimits,
    /// The round-robin counter of each API that has several endpoints.
    round_robin_counters: Cache<(ApiId, KeyType), Arc<AtomicUsize>>,
}

pub enum Admission<'a> {
    Admitted(AdmittedCall<'a>),
    /// Includes the caller's identity if the credential is live.
    Refused(Refusal, Option<Identity>),
}

/// A call that was admitted and counted against its quota.
pub struct AdmittedCall<'a> {
    /// None for a call to a public resource.
    pub identity: Option<Identity>,
    pub profile: Option<&'a Profile>,
    /// Only this API's, so that no backend learns what the caller may do elsewhere.
    pub scopes: Vec<&'a ScopeName>,
    pub balance: Option<RemainingQuota>,
    pub entry: UsageRecorder<'a>,
}

impl AdmittedCall<'_> {
    pub fn key_type(&self) -> KeyType {
        self.identity.as_ref().map_or(KeyType::Production, |identity| identity.caller.key_type)
    }
}

/// The API that a path belongs to.
pub struct LocatedCall<'p> {
    pub api: Arc<Api>,
    pub context: &'p str,
    /// The rest of the path.
    pub path: RequestPath<'p>,
}

impl Gateway {
    pub fn new(
        store: Arc<Store>,
        redis: Option<Arc<Redis>>,
        tokens: Arc<TokenService>,
        health: Arc<HealthChecker>,
        issuer: Issuer,
        max_public_calls: Limit,
    ) -> Arc<Self> {
        Arc::new(Self {
            address_limits: AddressLimits::new(max_public_calls, redis.clone()),
            meters: Meters::new(store.clone(), redis),
            issuer,
            store,
            health,
            tokens,
            round_robin_counters: Cache::new(ROTATIONS),
        })
    }

    /// The inner error says why the path is refused. The API's own rules decide that, so it is found first.
    pub async fn locate<'p>(&self, path: &'p str) -> Result<Result<Option<LocatedCall<'p>>, Invalid>> {
        self.store.check_fresh()?;
        let Some((api, context)) = self.store.api_at(path).await? else {
            return Ok(RequestPath::parse(path).map(|_| None));
        };
        Ok(RequestPath::parse_by(api.path_rules(), path).map(|path| {
            let is_served = context == api.context.as_str()
                || (api.default_context().is_some_and(|own| own.as_str() == context)
                    && !api.could_be_under_a_version(&path));
            path.below(context).filter(|_| is_served).map(|path| LocatedCall { api, context, path })
        }))
    }

    /// Decisions are not cached. Each is computed from cached objects, which are evicted when they change.
    pub async fn admit<'a>(
        &'a self,
        presented: Option<&PresentedCredential<'_>>,
        call: &ApiCall<'a>,
    ) -> Result<Admission<'a>> {
        let began = Instant::now();
        let Some(presented) = presented else {
            return Ok(Admission::Refused(Refusal::MissingCredential, None));
        };
        let Some(identity) = self.identify(presented).await? else {
            return Ok(Admission::Refused(Refusal::InvalidCredential, None));
        };
        if (identity.bound_key().is_some() || presented.proof.is_some())
            && let Err(refusal) = Box::pin(self.check_binding(&identity, presented, call)).await?
        {
            return Ok(Admission::Refused(refusal, Some(identity)));
        }
        let mut resource = None;
        let admitted = admit(&identity, call, &mut resource);
        let Some(subscription) = identity.subscription(call.api) else {
            return Ok(Admission::Refused(admitted.err().unwrap_or(Refusal::NotSubscribed), Some(identity)));
        };
        let meter =
            MeterId { of: MeterOwner::Subscription(subscription.id), key_type: identity.caller.key_type };
        let entry = self.meters.begin(meter, resource.cloned(), began).await?;
        let profile = call.api.profile_of(subscription);
        let verdict = match admitted {
            Ok(()) => self
                .take_quota(&entry, &identity.caller, subscription, QuotaRules::at(call.api, profile))
                .await?
                .map_err(Refusal::Throttled),
            Err(refusal) => Err(refusal),
        };
        match verdict {
            Ok(balance) => {
                let held = call.api.scopes.iter().filter(|scope| identity.has_scope(subscription, scope));
                let mut scopes: Vec<_> = held.map(|scope| &scope.name).collect();
                scopes.sort_unstable();
                Ok(Admission::Admitted(AdmittedCall {
                    identity: Some(identity),
                    profile,
                    scopes,
                    balance,
                    entry,
                }))
            }
            Err(refusal) => {
                entry.finish(refusal.outcome());
                Ok(Admission::Refused(refusal, Some(identity)))
            }
        }
    }

    async fn take_quota(
        &self,
        entry: &UsageRecorder<'_>,
        caller: &Caller,
        subscription: &Subscription,
        rules: QuotaRules<'_>,
    ) -> Result<quota::QuotaDecision> {
        if rules.profile.is_some_and(|profile| profile.shared_by == SharedBy::Owner)
            && let Some(owner) = caller.quota_owner(subscription)
        {
            let take = async {
                entry.take_shared_quota(self.store.shared_quota(subscription.api, owner).await?, rules).await
            };
            return Box::pin(take).await;
        }
        entry.take_quota(rules).await
    }

    /// Call it once before serving, and then from one task.
    pub async fn load_other_servers_counts(&self) -> Result<()> {
        self.meters.load_other_servers().await
    }

    /// Do not cancel this future, or counts that were already committed could be saved twice.
    pub(super) async fn save_counts(&self) -> Result<()> {
        self.meters.save().await
    }
}
