//! Slows the guessing of secrets, without locking out the clients that share the guesser's address.
//!
//! An address that has used up its guesses must not learn whether its next guess was right. So an
//! imported secret, which may be weak, then passes only if that address has sent it before. A
//! generated secret cannot be guessed, and always passes.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use crate::crypto::vault::Vault;
use crate::domain::application::{SecretOrigin, StoredSecret};
use crate::domain::id::SecretId;
use crate::domain::throttle::{Address, Allowance, Failures};
use crate::domain::time::Timestamp;
use crate::domain::token::Fingerprint;
use crate::store::key_pairs::SecretUse;

const ADDRESSES: usize = 100_000;

/// How exact a secret's time of last use is.
const NOTE_INTERVAL: Duration = Duration::from_mins(1);

#[derive(Default)]
struct Record {
    all: Failures,
    /// The different ones. A client that keeps sending one outdated secret is not guessing, and must
    /// not keep its neighbour's new secret out.
    guesses: Failures<Fingerprint>,
}

pub struct SecretGuard {
    allowance: Allowance,
    failures: Cache<Address, Arc<Mutex<Record>>>,
    /// When each secret's use from each address was last noted.
    senders: Cache<(SecretId, Address), Timestamp>,
    unsaved: Mutex<HashMap<SecretId, SecretUse>>,
}

impl SecretGuard {
    pub fn new(allowance: Allowance) -> Self {
        Self {
            allowance,
            failures: Cache::new(ADDRESSES),
            senders: Cache::new(ADDRESSES),
            unsaved: Mutex::default(),
        }
    }

    /// Gives the time to wait, if the allowance was used up already.
    pub fn wrong_secret(&self, guess: Fingerprint, address: Address, now: Timestamp) -> Option<Duration> {
        let Ok(failures) = self.failures.get_or_insert_with(&address, || Ok::<_, Infallible>(Arc::default()));
        let mut failures = failures.lock();
        if failures.guesses.wait(self.allowance, now).is_none() && !failures.guesses.has(&guess) {
            failures.guesses.record(now, guess);
        }
        let wait = failures.all.wait(self.allowance, now);
        if wait.is_none() {
            failures.all.record(now, ());
        }
        wait
    }

    /// Fails with the time to wait, if this could be a lucky guess.
    pub fn right_secret(
        &self,
        vault: &Vault,
        secret: &StoredSecret,
        address: Address,
        now: Timestamp,
    ) -> Result<(), Duration> {
        let noted = self.senders.get(&(secret.id, address));
        if noted.is_some_and(|at| now.distance(at) < NOTE_INTERVAL) {
            return Ok(());
        }
        let tag = vault.address_tag(address);
        let could_be_a_guess = secret.origin == SecretOrigin::Imported
            && noted.is_none()
            && !secret.known_addresses.contains(&tag);
        if could_be_a_guess
            && let Some(wait) = self
                .failures
                .get(&address)
                .and_then(|failures| failures.lock().guesses.wait(self.allowance, now))
        {
            return Err(wait);
        }
        self.senders.insert((secret.id, address), now);
        self.unsaved.lock().entry(secret.id).or_default().note(tag, now);
        Ok(())
    }

    pub fn take_unsaved_uses(&self) -> Vec<(SecretId, SecretUse)> {
        std::mem::take(&mut *self.unsaved.lock()).into_iter().collect()
    }
}
