//! Calls to public resources, which need no credential and are limited by their address.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::{Admission, AdmittedCall, Gateway};
use crate::crypto::vault::DigestKind;
use crate::domain::apis::{Api, Limit, Profile, Resource};
use crate::domain::applications::KeyType;
use crate::domain::gateway::{ApiCall, Refusal, public_resource};
use crate::domain::usage::{MeterId, MeterOwner, Period, Quota, QuotaDecision, QuotaRules, RemainingQuota};
use crate::domain::values::{ApiId, ClientAddress, Fingerprint, ThrottleCounter, ThrottleLimit};
use crate::store::Result;
use crate::store::engine::redis::Redis;

const ADDRESSES: usize = 100_000;

/// Each server counts by itself, unless Redis is there to count for all.
pub struct AddressLimits {
    default: Limit,
    redis: Option<Arc<Redis>>,
    quotas: Cache<(ApiId, ClientAddress), Arc<Mutex<Quota>>>,
}

impl AddressLimits {
    pub fn new(default: Limit, redis: Option<Arc<Redis>>) -> Self {
        Self { default, redis, quotas: Cache::new(ADDRESSES) }
    }
}

impl Gateway {
    /// None if the call needs a credential. Any credential that comes with a public call is ignored.
    pub async fn admit_if_public<'a>(
        &'a self,
        call: &ApiCall<'a>,
        address: impl FnOnce() -> ClientAddress,
    ) -> Result<Option<Admission<'a>>> {
        match public_resource(call) {
            Some(resource) => Box::pin(self.admit_public(call.api, resource, address())).await,
            None => Ok(None),
        }
    }

    async fn admit_public(
        &self,
        api: &Api,
        resource: &Arc<Resource>,
        address: ClientAddress,
    ) -> Result<Option<Admission<'_>>> {
        let Some(subscription) = api.public_subscription else { return Ok(None) };
        let meter = MeterId { of: MeterOwner::Subscription(subscription), key_type: KeyType::Production };
        let entry = self.meters.begin(meter, Some(resource.clone()), Instant::now()).await?;
        Ok(Some(match self.take_address_quota(api, address).await? {
            Ok(balance) => Admission::Admitted(AdmittedCall {
                identity: None,
                profile: None,
                scopes: Vec::new(),
                balance,
                entry,
            }),
            Err(spent) => {
                let refusal = Refusal::AddressThrottled(spent);
                entry.finish(refusal.outcome());
                Admission::Refused(refusal, None)
            }
        }))
    }

    async fn take_address_quota(&self, api: &Api, address: ClientAddress) -> Result<QuotaDecision> {
        let AddressLimits { default, redis, quotas } = &self.address_limits;
        let limit = api.public_limit.unwrap_or(*default);
        let profile = Profile { minute: Some(limit), ..Profile::default() };
        let new = || Ok::<_, Infallible>(Arc::new(Mutex::new(Quota::restore(Vec::new()))));
        let Ok(quota) = quotas.get_or_insert_with(&(api.id, address), new);
        let has_room = quota.lock().check(QuotaRules::of(&profile), self.store.now()).is_ok();
        if let Some(redis) = redis.as_ref().filter(|_| has_room) {
            // Named by a keyed digest, so that Redis holds no address.
            let name = ["public", &api.id.to_string(), &address.to_string()];
            let counter = ThrottleCounter {
                of: self.store.vault().digest(DigestKind::Throttle, name).fingerprint(),
                allowance: ThrottleLimit {
                    failures: limit.calls() as usize,
                    window: Period::Minute.window(),
                },
            };
            if let Some(Some(wait)) = redis.throttle(&[counter], Some(Fingerprint(fastrand::u64(..)))).await?
            {
                return Ok(Err(RemainingQuota::new(Period::Minute, limit, limit.calls(), wait)));
            }
        }
        Ok(quota.lock().take(QuotaRules::of(&profile), self.store.now()))
    }
}
