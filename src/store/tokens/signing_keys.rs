//! Signing keys, and the ring of parsed keys that every process keeps.

use std::collections::BTreeMap;
use std::sync::Arc;

use keyward_entity::signing_key::{ActiveModel, Column, Entity, Model};
use sea_orm::{ConnectionTrait, EntityTrait, NotSet, QueryOrder, Set};

use crate::crypto::jws::{self, Signer};
use crate::crypto::vault::SealedFor;
use crate::domain::tokens::{Algorithm, KeySchedule, SigningKey};
use crate::domain::values::{SigningKeyId, Text, Timestamp};
use crate::store::engine::feed::Change;
use crate::store::engine::rows;
use crate::store::{Result, Store, Tx, View, with_timeout};

#[derive(Default)]
pub struct KeyRing {
    pub schedule: KeySchedule,
    /// The published keys.
    pub signers: BTreeMap<SigningKeyId, Arc<Signer>>,
}

impl KeyRing {
    pub fn active(&self, now: Timestamp) -> Result<(SigningKeyId, Arc<Signer>)> {
        let active = self.schedule.active(now).and_then(|key| self.signers.get_key_value(&key.id));
        active
            .map(|(id, signer)| (*id, signer.clone()))
            .ok_or_else(|| rows::damaged("there is no signing key"))
    }
}

async fn all(db: &impl ConnectionTrait) -> Result<Vec<Model>> {
    Ok(Entity::find().order_by_asc(Column::Id).all(db).await?)
}

fn read(row: &Model) -> Result<SigningKey> {
    Ok(SigningKey {
        id: SigningKeyId(row.id),
        kid: Text::stored(row.kid.clone()),
        algorithm: rows::parse(&row.algorithm)?,
        created_at: Timestamp(row.created_at),
        signs_from: row.signs_from.map(Timestamp),
        retired_at: row.retired_at.map(Timestamp),
    })
}

impl Store {
    /// Served from memory, so it works while the database is down.
    pub fn key_ring(&self) -> Arc<KeyRing> {
        self.key_ring.load_full()
    }

    /// Whether the key is still published, which its tokens need in order to be valid.
    pub async fn is_published(&self, key: SigningKeyId) -> Result<bool> {
        // Another process may sign with a new key before this process has read that change from the feed.
        if self.key_ring.load().schedule.0.last().is_none_or(|newest| newest.id < key) {
            Box::pin(with_timeout(self.reload_key_ring())).await?;
        }
        Ok(self.key_ring.load().signers.contains_key(&key))
    }

    pub async fn reload_key_ring(&self) -> Result<()> {
        let _alone = self.key_ring_reload.lock().await;
        let mut ring = KeyRing::default();
        for row in all(self.database.feed_pool()).await? {
            let key = read(&row)?;
            if key.is_published() {
                let pkcs8 = self.vault.open(SealedFor::SigningKey(&key.kid), &row.sealed)?;
                ring.signers.insert(key.id, Arc::new(Signer::new(key.algorithm, &pkcs8)?));
            }
            ring.schedule.0.push(key);
        }
        self.key_ring.store(Arc::new(ring));
        Ok(())
    }
}

impl View<'_> {
    pub async fn schedule(&self) -> Result<KeySchedule> {
        all(&self.db).await?.iter().map(read).collect::<Result<_>>().map(KeySchedule)
    }
}

impl Tx<'_> {
    pub async fn add_signing_key(
        &mut self,
        algorithm: Algorithm,
        signs_from: Option<Timestamp>,
    ) -> Result<SigningKey> {
        let pkcs8 = jws::generate(algorithm)?;
        let kid = Signer::new(algorithm, &pkcs8)?.kid().clone();
        let row = ActiveModel {
            id: NotSet,
            kid: Set(kid.to_string()),
            algorithm: Set(algorithm.to_string()),
            sealed: Set(self.vault().seal(SealedFor::SigningKey(&kid), &pkcs8)?),
            created_at: Set(self.now().0),
            signs_from: Set(signs_from.map(|at| at.0)),
            retired_at: Set(None),
        };
        self.mark_changed(Change::SigningKeys);
        read(&Entity::insert(row).exec_with_returning(&self.db).await?)
    }

    /// Saves `signs_from` and `retired_at`. A retired key's private key is erased.
    pub async fn save_signing_key(&mut self, key: &SigningKey) -> Result<()> {
        let row = ActiveModel {
            id: Set(key.id.0),
            signs_from: Set(key.signs_from.map(|at| at.0)),
            retired_at: Set(key.retired_at.map(|at| at.0)),
            sealed: if key.is_published() { NotSet } else { Set(Vec::new()) },
            ..Default::default()
        };
        Entity::update(row).exec(&self.db).await?;
        self.mark_changed(Change::SigningKeys);
        Ok(())
    }

    /// False if it was gone already.
    pub async fn delete_signing_key(&mut self, key: SigningKeyId) -> Result<bool> {
        self.mark_changed(Change::SigningKeys);
        Ok(Entity::delete_by_id(key.0).exec(&self.db).await?.rows_affected > 0)
    }
}
