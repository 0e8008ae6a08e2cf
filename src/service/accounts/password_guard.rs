//! Throttles password guessing, and limits how much processor time password hashing can take.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::domain::accounts::Username;
use crate::domain::values::{ClientAddress, Fingerprint, Text, ThrottleCounter, ThrottleLimit};
use crate::service::Unavailable;
use crate::service::shared::{BlockingPool, Error, Result, cores};
use crate::store::engine::throttles::Throttles;

/// The most hashes that may be queued: about five seconds of work on one core.
const QUEUE: usize = 200;

/// The throttle counters for an attempt on a username, which need not exist, from one client address.
#[derive(Clone, Copy)]
pub struct AttemptCounters {
    address: ThrottleCounter,
    account: ThrottleCounter,
    /// Used instead of `account` for an address that has signed in to the account before, so that strangers
    /// elsewhere cannot lock the owner out.
    account_at_known_address: ThrottleCounter,
}

pub struct PasswordGuard {
    throttles: Throttles,
    per_account: ThrottleLimit,
    per_address: ThrottleLimit,
    queue: Semaphore,
    permits: Semaphore,
    threads: BlockingPool,
}

/// A permit to run a password hash.
pub struct HashPermit<'a> {
    guard: &'a PasswordGuard,
    _permits: [SemaphorePermit<'a>; 2],
}

impl HashPermit<'_> {
    pub async fn hash<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        Ok(self.guard.threads.run(work).await?)
    }

    /// `check` returns None for a wrong password. The attempt counts as wrong until `check` succeeds, so that
    /// a burst gets no extra guesses.
    pub async fn verify<T: Send + 'static>(
        &self,
        attempts: AttemptCounters,
        check: impl FnOnce() -> Result<Option<T>> + Send + 'static,
    ) -> Result<Option<T>> {
        let throttles = &self.guard.throttles;
        let counters = self.guard.counters(attempts).await?;
        let attempt = Fingerprint::unique();
        unless_throttled(throttles.count(&counters, attempt).await?)?;
        let found = self.hash(check).await??;
        if found.is_some() {
            throttles.forget_attempt(&counters, attempt, attempts.account_at_known_address.of).await;
        }
        Ok(found)
    }
}

impl PasswordGuard {
    pub fn new(throttles: Throttles, per_account: ThrottleLimit, per_address: ThrottleLimit) -> Self {
        // Use at most half of the cores, which leaves the rest for token requests.
        let slots = (cores() / 2).clamp(1, 4);
        Self {
            throttles,
            per_account,
            per_address,
            queue: Semaphore::new(QUEUE),
            permits: Semaphore::new(slots),
            threads: BlockingPool::new("hashing", slots),
        }
    }

    pub fn attempt_counters(&self, username: &Username, address: ClientAddress) -> AttemptCounters {
        let username = username.key();
        let address = address.to_string();
        AttemptCounters {
            address: self.throttles.counter(["passwords from", &address], self.per_address),
            account: self.throttles.counter(["passwords of", &username], self.per_account),
            account_at_known_address: self
                .throttles
                .counter(["passwords of", &username, &address], self.per_account),
        }
    }

    pub async fn hash_permit(&self) -> Result<HashPermit<'_>> {
        let place = self.queue.try_acquire().map_err(|_| Unavailable::Busy)?;
        Ok(HashPermit {
            guard: self,
            _permits: [place, self.permits.acquire().await.map_err(|_| Unavailable::Busy)?],
        })
    }

    /// Waits for a permit to check a password. The throttle is checked both before and after the wait.
    pub async fn throttled_hash_permit(&self, attempts: AttemptCounters) -> Result<HashPermit<'_>> {
        self.check_allowance(attempts).await?;
        let permit = self.hash_permit().await?;
        self.check_allowance(attempts).await.map(|()| permit)
    }

    pub async fn check_allowance(&self, attempts: AttemptCounters) -> Result<()> {
        unless_throttled(self.throttles.wait(&self.counters(attempts).await?).await?)
    }

    /// Counts a failed attempt, for a password that is known to be wrong without hashing it.
    pub async fn count_wrong(&self, attempts: AttemptCounters) -> Result<()> {
        unless_throttled(self.throttles.count(&self.counters(attempts).await?, Fingerprint::unique()).await?)
    }

    /// Counts a request for a password link against the address, whether or not the account exists.
    pub async fn note_link_request(&self, address: ClientAddress) -> Result<()> {
        let requests = self.throttles.counter(["links", &address.to_string()], self.per_address);
        unless_throttled(self.throttles.count(&[requests], Fingerprint::unique()).await?)
    }

    async fn counters(&self, attempts: AttemptCounters) -> Result<[ThrottleCounter; 2]> {
        let is_known_address = self.throttles.is_known_address(attempts.account_at_known_address.of).await?;
        Ok([
            if is_known_address { attempts.account_at_known_address } else { attempts.account },
            attempts.address,
        ])
    }
}

fn unless_throttled(wait: Option<Duration>) -> Result<()> {
    wait.map_or(Ok(()), |wait| Err(Error::Throttled(wait)))
}
