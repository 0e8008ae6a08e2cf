//! Batches concurrent cache misses into one database read.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem::take;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use crate::domain::accounts::Account;
use crate::domain::applications::Application;
use crate::domain::usage::MeterId;
use crate::domain::values::{AccountId, ApplicationId, TokenId};
use crate::store::tokens::StoredToken;
use crate::store::usage::counts::SummedCounts;
use crate::store::{Result, StoreError};

const QUEUE: usize = 1000;

/// More than one, so that a slow read does not hold up every other load of its kind.
const READS_AT_ONCE: usize = 2;

#[derive(Default)]
pub struct Loaders {
    pub accounts: Loader<AccountId, Arc<Account>>,
    pub applications: Loader<ApplicationId, Arc<Application>>,
    pub counts: Loader<MeterId, SummedCounts>,
    pub tokens: Loader<TokenId, StoredToken>,
}

type Reply<V> = oneshot::Sender<Result<Option<V>>>;

pub struct Loader<K, V> {
    waiting: Mutex<Batch<K, V>>,
    turns: Semaphore,
}

struct Batch<K, V> {
    number: u64,
    keys: Vec<(K, Reply<V>)>,
}

impl<K, V> Default for Loader<K, V> {
    fn default() -> Self {
        Self {
            waiting: Mutex::new(Batch { number: 0, keys: Vec::new() }),
            turns: Semaphore::new(READS_AT_ONCE),
        }
    }
}

impl<K: Copy + Eq + Hash, V: Clone> Loader<K, V> {
    /// The read always begins after this call, so it misses no change that came before.
    pub async fn load<F>(&self, key: K, read: impl FnOnce(Vec<K>) -> F) -> Result<Option<V>>
    where
        F: Future<Output = Result<HashMap<K, V>>>,
    {
        let (_turn, mut others) = loop {
            let (reply, mut answer) = oneshot::channel();
            let batch = self.join(key, reply)?;
            let answer = tokio::select! {
                biased;
                answer = &mut answer => answer,
                turn = self.turns.acquire() => match self.take(batch) {
                    Some(keys) => break (turn, keys),
                    None => {
                        drop(turn);
                        answer.await
                    }
                },
            };
            // The channel closes if the task that was reading this batch was cancelled. Then try again.
            if let Ok(answer) = answer {
                return answer;
            }
        };
        others.retain(|(_, reply)| !reply.is_closed());
        let found = Box::pin(read(others.iter().map(|(key, _)| *key).chain([key]).collect())).await;
        let answer = |key| found.as_ref().map(|found| found.get(&key).cloned()).map_err(Clone::clone);
        for (key, reply) in others {
            let _ = reply.send(answer(key));
        }
        answer(key)
    }

    /// Adds the key to the waiting batch, and returns that batch's number.
    fn join(&self, key: K, reply: Reply<V>) -> Result<u64> {
        let Batch { number, keys } = &mut *self.waiting.lock();
        if keys.len() >= QUEUE {
            keys.retain(|(_, reply)| !reply.is_closed());
        }
        (keys.len() < QUEUE).then(|| keys.push((key, reply))).map(|()| *number).ok_or(StoreError::Busy)
    }

    /// None if another reader has taken the batch.
    fn take(&self, batch: u64) -> Option<Vec<(K, Reply<V>)>> {
        let Batch { number, keys } = &mut *self.waiting.lock();
        (*number == batch).then(|| {
            *number += 1;
            take(keys)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::future::join_all;
    use tokio::time::{sleep, timeout};

    use super::*;

    #[tokio::test]
    async fn keys_that_wait_are_read_together_also_if_a_reader_gives_up() {
        let loader = Loader::default();
        let reads = Mutex::new(0);
        let read = async |keys: Vec<u32>| {
            *reads.lock() += 1;
            sleep(Duration::from_millis(if keys.contains(&2) { 60_000 } else { 10 })).await;
            Ok(keys.into_iter().filter(|key| key % 2 == 0).map(|key| (key, key * 10)).collect())
        };
        let timeouts = |key| Duration::from_millis(if key == 2 { 100 } else { 30_000 });
        let loads = (0..50).map(async |key| timeout(timeouts(key), loader.load(key, &read)).await.ok());
        for (key, found) in (0..).zip(join_all(loads).await) {
            assert_eq!(found.map(Result::unwrap), (key != 2).then_some((key % 2 == 0).then_some(key * 10)));
        }
        assert!(*reads.lock() <= 6, "{reads:?}");
    }
}
