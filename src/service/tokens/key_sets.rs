//! A cache of the key sets (JWKS) that clients and workload issuers publish.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use crate::crypto::foreign_jwt::ForeignJwt;
use crate::crypto::public_key::VerifyingKey;
use crate::domain::applications::{KeySetLocation, MAX_KEYS, PublicKey};
use crate::domain::values::{AllowedAddresses, ApplicationId, Timestamp};
use crate::outbound::{self, key_set};

const FRESH: Duration = Duration::from_mins(5);

/// How long the last fetched keys stay usable while new fetches fail.
const USABLE: Duration = Duration::from_hours(1);

/// At most two fetches per period. Two, so that a key published just after a fetch need not wait.
const PACE: Duration = Duration::from_secs(10);

const SETS: usize = 10_000;
const KEYS: u64 = 40_000;

/// The cache key. It includes the allowed addresses, since one account may fetch URLs that another may not.
type KeySetCacheKey = (KeySetLocation, AllowedAddresses);

#[derive(Default)]
struct FetchedKeys {
    keys: Arc<[VerifyingKey]>,
    fetched_at: Option<Timestamp>,
    /// The times of the last two fetch attempts, oldest first.
    tries: [Option<Timestamp>; 2],
}

#[derive(Default)]
struct Slot {
    known: ArcSwap<FetchedKeys>,
    turn: Arc<Mutex<()>>,
}

/// A slot, and how many keys it had when it was put in the cache.
type SlotWithKeyCount = (Arc<Slot>, usize);

#[derive(Clone)]
struct KeyCountWeighter;

impl Weighter<KeySetCacheKey, SlotWithKeyCount> for KeyCountWeighter {
    fn weight(&self, _: &KeySetCacheKey, (_, keys): &SlotWithKeyCount) -> u64 {
        1 + *keys as u64
    }
}

pub struct KeySets {
    parsed: Cache<PublicKey, Arc<VerifyingKey>>,
    outbound: Arc<outbound::HttpClient>,
    slots: Arc<Cache<KeySetCacheKey, SlotWithKeyCount, KeyCountWeighter>>,
}

impl KeySets {
    pub fn new(outbound: Arc<outbound::HttpClient>) -> Self {
        Self {
            parsed: Cache::new(SETS),
            outbound,
            slots: Cache::with_weighter(SETS, KEYS, KeyCountWeighter).into(),
        }
    }

    /// Parses a public key that is stored with a key pair, and caches the result.
    pub fn parsed(&self, key: &PublicKey) -> Option<Arc<VerifyingKey>> {
        self.parsed.get_or_insert_with(key, || key.verifying_key().map(Arc::new).ok_or(())).ok()
    }

    /// Whether one of the keys published at `origin` signed `jwt`. `application` is only for the log.
    pub async fn verify_jwt(
        &self,
        origin: KeySetCacheKey,
        application: ApplicationId,
        jwt: &ForeignJwt<'_>,
        now: Timestamp,
    ) -> bool {
        let Ok((slot, _)) =
            self.slots.get_or_insert_with(&origin, || Ok::<_, Infallible>(SlotWithKeyCount::default()));
        let seen = slot.known.load_full();
        let is_signed = seen.has_signed(jwt, now);
        if is_signed && is_within(FRESH, seen.fetched_at, now) {
            return true;
        }
        let turn = match slot.turn.clone().try_lock_owned() {
            Ok(turn) => turn,
            // Another request is fetching. Accept the cached key rather than wait for a slow publisher.
            Err(_) if is_signed => return true,
            Err(_) => slot.turn.clone().lock_owned().await,
        };
        if Arc::ptr_eq(&seen, &slot.known.load()) && !is_within(PACE, seen.tries[0], now) {
            let outbound = self.outbound.clone();
            let slots = self.slots.clone();
            let slot = slot.clone();
            let seen = seen.clone();
            // Spawned, so that the fetch is recorded and rate-limited even if the client disconnects.
            let fetching = tokio::spawn(async move {
                let (keys, fetched_at) = match key_set::fetch(&outbound, &origin.0, &origin.1).await {
                    Ok(keys) => (keys.into(), Some(now)),
                    Err(cause) => {
                        tracing::warn!(%application, %cause, "cannot fetch the keys that a key pair trusts");
                        (seen.keys.clone(), seen.fetched_at)
                    }
                };
                slots.insert(origin, (slot.clone(), keys.len()));
                slot.known.store(FetchedKeys { keys, fetched_at, tries: [seen.tries[1], Some(now)] }.into());
                drop(turn);
            });
            let _ = fetching.await;
        }
        let known = slot.known.load_full();
        if Arc::ptr_eq(&seen, &known) { is_signed } else { known.has_signed(jwt, now) }
    }
}

impl FetchedKeys {
    fn has_signed(&self, jwt: &ForeignJwt<'_>, now: Timestamp) -> bool {
        let is_named =
            |key: &&VerifyingKey| key.kid.as_deref().zip(jwt.kid()).is_none_or(|(own, named)| own == named);
        let candidates = self.keys.iter().filter(is_named).filter(|key| key.takes(jwt.algorithm));
        is_within(USABLE, self.fetched_at, now) && candidates.take(MAX_KEYS).any(|key| jwt.is_signed_by(key))
    }
}

/// Measures in either direction, since the clock can step back.
fn is_within(span: Duration, then: Option<Timestamp>, now: Timestamp) -> bool {
    then.is_some_and(|then| now.distance(then) < span)
}
