//! Slows the guessing of secrets, without locking out the clients that share the guesser's address.
//!
//! An address that has used up its guesses must not learn whether its next guess was right. So an
//! imported secret, which may be weak, then passes only if that address has sent it before. A
//! generated secret cannot be guessed, and always passes.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::crypto::vault::Vault;
use crate::domain::applications::{SecretOrigin, StoredSecret};
use crate::domain::values::{
    ClientAddress, Fingerprint, SecretId, ThrottleCounter, ThrottleLimit, Timestamp,
};
use crate::store::Result;
use crate::store::applications::key_pairs::SecretUse;
use crate::store::engine::throttles::Throttles;

const ADDRESSES: usize = 100_000;

/// The precision of a secret's last-used time.
const NOTE_INTERVAL: Duration = Duration::from_mins(1);

pub struct SecretGuard {
    throttles: Throttles,
    allowance: ThrottleLimit,
    /// When each secret's use from each address was last noted.
    senders: Cache<(SecretId, ClientAddress), Timestamp>,
    unsaved: Mutex<HashMap<SecretId, SecretUse>>,
}

impl SecretGuard {
    pub fn new(throttles: Throttles, allowance: ThrottleLimit) -> Self {
        Self { throttles, allowance, senders: Cache::new(ADDRESSES), unsaved: Mutex::default() }
    }

    /// Counts distinct wrong secrets. A client that repeats one outdated secret is not guessing, and must
    /// not lock out a new secret that another client sends from the same address.
    fn guesses(&self, address: ClientAddress) -> [ThrottleCounter; 1] {
        [self.throttles.counter(["guesses", &address.to_string()], self.allowance)]
    }

    /// Counts a wrong secret. Returns the time to wait, if the address had already reached its limit.
    pub async fn record_wrong_secret(
        &self,
        guess: Fingerprint,
        address: ClientAddress,
    ) -> Result<Option<Duration>> {
        self.throttles.count(&self.guesses(address), guess).await?;
        self.record_failure(address).await
    }

    /// Like `wrong_secret`, for a failure that is not a guess, and so never locks out a correct secret.
    pub async fn record_failure(&self, address: ClientAddress) -> Result<Option<Duration>> {
        let all = self.throttles.counter(["wrong secrets", &address.to_string()], self.allowance);
        self.throttles.count(&[all], Fingerprint::unique()).await
    }

    /// Records the use of a correct secret, or returns the time to wait if it could be a lucky guess.
    pub async fn record_success_or_throttle(
        &self,
        vault: &Vault,
        secret: &StoredSecret,
        address: ClientAddress,
        now: Timestamp,
    ) -> Result<Option<Duration>> {
        let noted = self.senders.get(&(secret.id, address));
        if noted.is_some_and(|at| now.distance(at) < NOTE_INTERVAL) {
            return Ok(None);
        }
        let tag = vault.address_tag(address);
        let could_be_a_guess = secret.origin == SecretOrigin::Imported
            && noted.is_none()
            && !secret.known_addresses.contains(&tag);
        if could_be_a_guess && let Some(wait) = Box::pin(self.throttles.wait(&self.guesses(address))).await? {
            return Ok(Some(wait));
        }
        self.senders.insert((secret.id, address), now);
        self.unsaved.lock().entry(secret.id).or_default().note(tag, now);
        Ok(None)
    }

    pub fn take_unsaved_uses(&self) -> HashMap<SecretId, SecretUse> {
        std::mem::take(&mut *self.unsaved.lock())
    }
}
