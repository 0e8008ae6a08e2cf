//! Making, rotating and retiring signing keys.

use std::time::Duration;

use crate::domain::audit::{AuditObject, Author, Channel};
use crate::domain::tokens::{Algorithm, KeySchedule, KeyState, Kid, SigningKey};
use crate::service::{Operator, Unavailable};
use crate::store::{Result, Store, Tx};

/// When a new key begins to sign.
#[derive(Clone, Copy)]
pub enum Activation {
    Now,
    /// Validators that cache the JWKS need this long to learn of the key.
    After(Duration),
}

pub struct KeyStatus {
    pub key: SigningKey,
    pub state: KeyState,
}

#[derive(Debug, thiserror::Error)]
pub enum SigningKeyError {
    #[error("there is no signing key with the kid \"{0}\"; `keyward signing-keys list` shows them")]
    Unknown(Kid),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl Operator {
    /// Oldest first.
    pub fn signing_keys(&self) -> Vec<KeyStatus> {
        list(&self.store)
    }

    /// Makes the first key, or begins a rotation if the newest key has another algorithm than `wanted`.
    pub async fn ensure_signing_key(
        &self,
        wanted: Option<Algorithm>,
        start: Activation,
    ) -> Result<Option<SigningKey>> {
        let suffices = |schedule: &KeySchedule| {
            newest_algorithm(schedule).is_some_and(|newest| wanted.is_none_or(|wanted| wanted == newest))
        };
        if suffices(&self.store.key_ring().schedule) {
            return Ok(None);
        }
        let mut tx = self.store.begin(Author::operator(Channel::Server)).await?;
        let schedule = tx.schedule().await?;
        if suffices(&schedule) {
            // Another server has just made it. Without this, the JWKS would be empty until the feed is read.
            drop(tx);
            return self.store.reload_key_ring().await.map(|()| None);
        }
        let key = add(&mut tx, &schedule, wanted, start).await?;
        tx.commit().await?;
        Ok(Some(key))
    }

    pub async fn rotate_signing_key(
        &self,
        author: Author,
        algorithm: Option<Algorithm>,
        start: Activation,
    ) -> Result<SigningKey> {
        rotate(self.store.begin(author).await?, algorithm, start).await
    }

    pub async fn retire_signing_key(
        &self,
        author: Author,
        kid: &Kid,
    ) -> Result<Option<SigningKey>, SigningKeyError> {
        retire(self.store.begin(author).await?, kid).await
    }

    /// Deletes the keys that no longer sign and have no token left.
    pub async fn purge_signing_keys(&self) -> Result<()> {
        let ring = self.store.key_ring();
        let now = self.store.now();
        for key in &ring.schedule.0 {
            let settled = ring
                .schedule
                .idle_since(key, now)
                .is_some_and(|since| now.since(since) >= Store::SETTLING_TIME);
            if settled && !self.store.has_tokens_signed_by(key.id).await? {
                let mut tx = self.store.begin(Author::operator(Channel::Server)).await?;
                if tx.delete_signing_key(key.id).await? {
                    tx.audit(AuditObject::signing_key(key).deleted());
                    tx.commit().await?;
                }
            }
        }
        Ok(())
    }
}

pub fn list(store: &Store) -> Vec<KeyStatus> {
    let schedule = &store.key_ring().schedule;
    let now = store.now();
    schedule.0.iter().map(|key| KeyStatus { state: schedule.state(key, now), key: key.clone() }).collect()
}

pub async fn rotate(mut tx: Tx<'_>, algorithm: Option<Algorithm>, start: Activation) -> Result<SigningKey> {
    let schedule = tx.schedule().await?;
    let key = add(&mut tx, &schedule, algorithm, start).await?;
    tx.commit().await?;
    Ok(key)
}

/// Unpublishes the key and revokes its tokens. If it was the active key, returns its successor.
pub(super) async fn retire(mut tx: Tx<'_>, kid: &Kid) -> Result<Option<SigningKey>, SigningKeyError> {
    let schedule = tx.schedule().await?;
    let now = tx.now();
    let key =
        schedule.0.iter().find(|key| key.kid == *kid).ok_or_else(|| SigningKeyError::Unknown(kid.clone()))?;
    let successor = match schedule.state(key, now) {
        KeyState::Retired => return Ok(None),
        KeyState::Pending | KeyState::Superseded => None,
        // An older key must not come back: it may have been replaced for a reason.
        KeyState::Active => Some(match schedule.published().find(|pending| pending.id > key.id) {
            Some(pending) => {
                update(&mut tx, SigningKey { signs_from: None, ..pending.clone() }, "signs_from").await?
            }
            None => add(&mut tx, &schedule, None, Activation::Now).await?,
        }),
    };
    update(&mut tx, SigningKey { retired_at: Some(now), ..key.clone() }, "retired_at").await?;
    tx.commit().await?;
    Ok(successor)
}

fn newest_algorithm(schedule: &KeySchedule) -> Option<Algorithm> {
    schedule.published().next_back().map(|key| key.algorithm)
}

async fn add(
    tx: &mut Tx<'_>,
    schedule: &KeySchedule,
    algorithm: Option<Algorithm>,
    start: Activation,
) -> Result<SigningKey> {
    let newest = newest_algorithm(schedule);
    let signs_from = match start {
        Activation::After(delay) if newest.is_some() => Some(tx.now() + delay),
        _ => None,
    };
    let key = tx.add_signing_key(algorithm.or(newest).unwrap_or_default(), signs_from).await?;
    tx.audit(AuditObject::signing_key(&key).created());
    Ok(key)
}

async fn update(tx: &mut Tx<'_>, key: SigningKey, field: &'static str) -> Result<SigningKey> {
    tx.save_signing_key(&key).await?;
    tx.audit(AuditObject::signing_key(&key).updated(&[field]));
    Ok(key)
}
