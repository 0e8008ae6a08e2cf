//! Key pairs and their secrets.

use std::collections::{BTreeMap, HashMap};

use keyward_entity::{consumer_secret as secret, key_pair};
use sea_orm::{
    ActiveModelTrait, ColumnTrait, ConnectionTrait, EntityTrait, NotSet, QueryFilter, QueryOrder,
    QuerySelect, Set,
};

use super::trust;
use crate::crypto::vault::SealedFor;
use crate::domain::applications::{
    ConsumerKey, ConsumerSecret, KeyPair, KeyType, SecretOrigin, StoredSecret,
};
use crate::domain::values::{
    AddressTag, ApplicationId, KeyPairId, Secret, SecretId, Text, Timestamp, TokenId,
};
use crate::store::engine::feed::Change;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Store, Tx, View};

const KNOWN_ADDRESSES: usize = 32;

/// When a secret was last used, and from which addresses since the last save.
#[derive(Default)]
pub struct SecretUse {
    at: Timestamp,
    addresses: Vec<AddressTag>,
}

impl SecretUse {
    pub fn note(&mut self, address: AddressTag, now: Timestamp) {
        self.at = now;
        add_known(&mut self.addresses, address);
    }
}

/// Keeps the most recent addresses, newest last.
fn add_known(known: &mut Vec<AddressTag>, address: AddressTag) {
    known.retain(|other| *other != address);
    known.push(address);
    known.drain(..known.len().saturating_sub(KNOWN_ADDRESSES));
}

pub(in crate::store) async fn holder_of(
    db: &impl ConnectionTrait,
    key: &ConsumerKey,
) -> Result<Option<ApplicationId>> {
    let row = key_pair::Entity::find().filter(key_pair::Column::ConsumerKey.eq(key.as_str())).one(db).await?;
    Ok(row.map(|row| ApplicationId(row.application_id)))
}

impl View<'_> {
    /// Loads the key pairs of all `applications`, and returns a function that takes one application's.
    pub(super) async fn key_pairs_of(
        &self,
        applications: &[i64],
    ) -> Result<impl FnMut(i64) -> Result<Vec<KeyPair>> + use<>> {
        let mut found =
            Children::load::<key_pair::Entity>(&self.db, key_pair::Relation::Application, applications)
                .await?;
        let ids = found.ids(|row| row.id);
        let mut secrets = Children::load::<secret::Entity>(&self.db, secret::Relation::KeyPair, &ids).await?;
        Ok(move |application| {
            let read = |row: key_pair::Model| {
                let own = Vec::from_iter(secrets.take(row.id));
                Ok(KeyPair {
                    id: KeyPairId(row.id),
                    key_type: rows::parse(&row.key_type)?,
                    consumer_key: Text::stored(row.consumer_key),
                    test_token: row.test_token_id.map(TokenId),
                    secrets: own
                        .iter()
                        .filter(|row| row.trusted.is_none())
                        .map(read_secret)
                        .collect::<Result<_>>()?,
                    trusted: own.iter().filter_map(trust::read).collect::<Result<_>>()?,
                })
            };
            found.take(application).map(read).collect()
        })
    }

    pub async fn holder_of(&self, key: &ConsumerKey) -> Result<Option<ApplicationId>> {
        holder_of(&self.db, key).await
    }

    /// The pair's newest secret, if it has any.
    pub async fn reveal_secret(&self, pair: &KeyPair) -> Result<Option<(ConsumerSecret, SecretOrigin)>> {
        let Some(current) = pair.current_secret() else { return Ok(None) };
        Ok(Some((self.open_secret(pair.id, current.id).await?, current.origin)))
    }

    pub async fn open_secret(&self, pair: KeyPairId, id: SecretId) -> Result<ConsumerSecret> {
        let row = secret::Entity::find_by_id(id.0)
            .one(&self.db)
            .await?
            .ok_or_else(|| rows::damaged("a secret is missing"))?;
        Ok(self.vault().open_secret(SealedFor::ConsumerSecret(pair), &row.sealed)?)
    }
}

fn read_secret(row: &secret::Model) -> Result<StoredSecret> {
    Ok(StoredSecret {
        id: SecretId(row.id),
        origin: rows::parse(&row.origin)?,
        digest: rows::digest(&row.digest)?,
        created_at: Timestamp(row.created_at),
        ends_at: row.ends_at.map(Timestamp),
        last_used_at: row.last_used_at.map(Timestamp),
        known_addresses: rows::from_json(&row.known_addresses)?,
    })
}

impl Tx<'_> {
    pub async fn add_key_pair(
        &mut self,
        application: ApplicationId,
        key_type: KeyType,
        consumer_key: &ConsumerKey,
        secret: Option<&(ConsumerSecret, SecretOrigin)>,
    ) -> Result<KeyPairId> {
        let row = key_pair::ActiveModel {
            id: NotSet,
            application_id: Set(application.0),
            key_type: Set(key_type.to_string()),
            consumer_key: Set(consumer_key.to_string()),
            test_token_id: Set(None),
            created_at: Set(self.now().0),
        };
        let id = KeyPairId(key_pair::Entity::insert(row).exec(&self.db).await?.last_insert_id);
        if let Some((secret, origin)) = secret {
            self.add_secret(id, consumer_key, secret, *origin).await?;
        }
        self.mark_changed(Change::Application(application));
        Ok(id)
    }

    /// The old secrets end at once, and their tokens with them.
    pub async fn replace_secret(
        &mut self,
        application: ApplicationId,
        pair: &KeyPair,
        secret: &ConsumerSecret,
        origin: SecretOrigin,
    ) -> Result<()> {
        self.end_secrets(application, &pair.secrets).await?;
        self.add_secret(pair.id, &pair.consumer_key, secret, origin).await
    }

    /// Adds a secret, and keeps the current one valid until `end`. Any older secret ends at once.
    pub async fn overlap_secret(
        &mut self,
        application: ApplicationId,
        pair: &KeyPair,
        secret: &ConsumerSecret,
        end: Timestamp,
    ) -> Result<()> {
        if let Some((current, older)) = pair.secrets.split_last() {
            self.end_secrets(application, older).await?;
            let ending = secret::ActiveModel {
                id: Set(current.id.0),
                ends_at: Set(Some(end.0)),
                ..Default::default()
            };
            secret::Entity::update(ending).exec(&self.db).await?;
        }
        self.add_secret(pair.id, &pair.consumer_key, secret, SecretOrigin::Generated).await
    }

    /// A token is valid only while its secret's row is. So moving the secrets to new rows revokes any
    /// number of tokens in one step, including tokens that are being issued at this moment.
    pub async fn end_all_tokens(&mut self, application: ApplicationId, pair: &KeyPair) -> Result<()> {
        let found =
            rows::select_in::<secret::Entity>(&self.db, secret::Column::KeyPairId, &[pair.id.0]).await?;
        self.end_credentials(application, pair.credentials().collect()).await?;
        rows::insert_all(
            &self.db,
            found
                .into_iter()
                .map(|row| secret::ActiveModel { id: NotSet, ..secret::ActiveModel::from(row).reset_all() })
                .collect::<Vec<_>>(),
        )
        .await
    }

    pub async fn set_test_token(&self, pair: KeyPairId, token: TokenId) -> Result<()> {
        let row = key_pair::ActiveModel {
            id: Set(pair.0),
            test_token_id: Set(Some(token.0)),
            ..Default::default()
        };
        key_pair::Entity::update(row).exec(&self.db).await?;
        Ok(())
    }

    pub async fn delete_key_pair(&mut self, application: ApplicationId, pair: &KeyPair) -> Result<()> {
        self.end_credentials(application, pair.credentials().collect()).await?;
        rows::delete_in::<key_pair::Entity>(&self.db, key_pair::Column::Id, &[pair.id.0]).await
    }

    async fn add_secret(
        &self,
        pair: KeyPairId,
        key: &ConsumerKey,
        secret: &ConsumerSecret,
        origin: SecretOrigin,
    ) -> Result<()> {
        let row = secret::ActiveModel {
            key_pair_id: Set(Some(pair.0)),
            origin: Set(origin.to_string()),
            digest: Set(self.vault().secret_digest(key.as_str(), secret.expose()).0.to_vec()),
            sealed: Set(self.vault().seal(SealedFor::ConsumerSecret(pair), secret.expose().as_bytes())?),
            known_addresses: Set("[]".to_owned()),
            created_at: Set(self.now().0),
            ..Default::default()
        };
        rows::insert_all(&self.db, [row]).await
    }

    pub async fn end_secrets(&mut self, application: ApplicationId, secrets: &[StoredSecret]) -> Result<()> {
        self.end_credentials(application, secrets.iter().map(|secret| secret.id).collect()).await
    }

    /// The rows are kept, without their sealed values, until their tokens have been purged.
    pub(super) async fn end_credentials(
        &mut self,
        application: ApplicationId,
        ids: Vec<SecretId>,
    ) -> Result<()> {
        let ended =
            secret::ActiveModel { key_pair_id: Set(None), sealed: Set(Vec::new()), ..Default::default() };
        secret::Entity::update_many()
            .set(ended)
            .filter(secret::Column::Id.is_in(rows::raw(&ids)))
            .exec(&self.db)
            .await?;
        self.mark_changed(Change::Application(application));
        Ok(())
    }
}

impl Store {
    pub async fn record_secret_uses(&self, uses: HashMap<SecretId, SecretUse>) -> Result<()> {
        for chunk in rows::raw(&Vec::from_iter(uses.keys().copied())).chunks(rows::CHUNK) {
            // Most secrets' addresses are unchanged, so their rows can share one UPDATE.
            let mut updates = BTreeMap::<_, Vec<_>>::new();
            for row in
                rows::select_in::<secret::Entity>(self.database.reader(), secret::Column::Id, chunk).await?
            {
                let Some(used) = uses.get(&SecretId(row.id)) else { continue };
                let mut known: Vec<AddressTag> = rows::from_json(&row.known_addresses)?;
                used.addresses.iter().for_each(|address| add_known(&mut known, *address));
                let known = Some(rows::to_json(&known)?).filter(|known| *known != row.known_addresses);
                updates.entry((used.at.whole_second(), known)).or_default().push(row.id);
            }
            let db = self.database.begin_write().await?;
            // Lock the rows in id order, so that two processes cannot deadlock.
            let lock = secret::Entity::find().filter(secret::Column::Id.is_in(chunk.iter().copied()));
            let lock = lock
                .order_by_asc(secret::Column::Id)
                .select_only()
                .column(secret::Column::Id)
                .lock_exclusive();
            if self.database.is_postgres() {
                lock.into_tuple::<i64>().all(&db).await?;
            }
            for ((at, known), ids) in updates {
                let update = secret::ActiveModel {
                    known_addresses: known.map_or(NotSet, Set),
                    last_used_at: Set(Some(at.0)),
                    ..Default::default()
                };
                secret::Entity::update_many()
                    .set(update)
                    .filter(secret::Column::Id.is_in(ids))
                    .exec(&db)
                    .await?;
            }
            db.commit().await?;
        }
        Ok(())
    }
}
