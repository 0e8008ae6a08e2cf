//! The limit on a key pair's live tokens, without counting them for every request.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use super::clients::AuthenticatedClient;
use crate::domain::values::{KeyPairId, Timestamp};
use crate::store::{Result, Store};

/// How long a key pair that was found at its limit is refused without a recount.
const FULL_FOR: Duration = Duration::from_secs(1);

pub struct TokenLimit {
    max: u64,
    pairs: Cache<KeyPairId, Arc<KeyPairSlots>>,
}

#[derive(Default)]
struct KeyPairSlots {
    room: Mutex<FreeSlots>,
    /// Tokens that hold a slot but are not in the table yet.
    in_flight: AtomicU64,
}

#[derive(Default)]
struct FreeSlots {
    /// How many more may be issued before the next count.
    places: u64,
    found_full_at: Option<Timestamp>,
}

/// A reservation for one token. Hold it until the token is committed.
pub struct TokenSlot(Arc<KeyPairSlots>);

impl Drop for TokenSlot {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Ordering::SeqCst);
    }
}

impl TokenLimit {
    pub fn new(max: u64) -> Self {
        Self { max, pairs: Cache::new(50_000) }
    }

    pub async fn reserve_slot(
        &self,
        store: &Store,
        client: &AuthenticatedClient,
        now: Timestamp,
    ) -> Result<Option<TokenSlot>> {
        let Ok(pair) =
            self.pairs.get_or_insert_with(&client.key_pair, || Ok::<_, Infallible>(Arc::default()));
        let mut room = pair.room.lock().await;
        while room.places == 0 {
            if room.found_full_at.is_some_and(|at| now.distance(at) < FULL_FOR) {
                return Ok(None);
            }
            let in_flight = pair.in_flight.load(Ordering::SeqCst);
            let live = Box::pin(store.count_live_tokens(&client.credentials(), now)).await?;
            // Take only part of the free slots, because other processes issue tokens too.
            room.places = self.max.saturating_sub(live + in_flight).min(self.max / 16 + 1);
            room.found_full_at = (live >= self.max).then_some(now);
            if room.places == 0 && room.found_full_at.is_none() {
                // A token that committed during the count may have been counted twice, so count again.
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
        room.places -= 1;
        pair.in_flight.fetch_add(1, Ordering::SeqCst);
        Ok(Some(TokenSlot(pair.clone())))
    }

    pub async fn note_revocation(&self, key_pair: KeyPairId) {
        if let Some(pair) = self.pairs.get(&key_pair) {
            pair.room.lock().await.found_full_at = None;
        }
    }
}
