//! An application's key pairs.

use std::sync::Arc;
use std::time::Duration;

use super::credentials::{generate_key, generate_missing_secret, generate_secret};
use super::find_fully_managed;
use super::trust_edit::TrustEdit;
use crate::domain::accounts::{Actor, Module};
use crate::domain::applications::{
    Application, ConsumerKey, ConsumerSecret, KeyPair, KeyType, SecretOrigin, StoredSecret, Trust,
};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{ApplicationId, TimeSpan};
use crate::service::shared::{Code, Error, Input, Result, authorize};
use crate::store::{Store, Tx, View};

const LONGEST_OVERLAP: Duration = Duration::from_hours(90 * 24);

#[derive(Default)]
pub struct Rotation {
    pub overlap: Option<TimeSpan>,
}

impl Input<Rotation> {
    /// How long the old secret goes on working, if at all.
    pub fn into_overlap(self) -> Result<Option<Duration>> {
        let Self(Rotation { overlap }, mut validator) = self;
        if overlap.is_some_and(|span| span.0 > LONGEST_OVERLAP) {
            validator.reject("overlap", Code::Invalid, "must be at most 90 days");
        }
        validator.finish().map(|_| overlap.map(|span| span.0).filter(|overlap| !overlap.is_zero()))
    }
}

pub struct KeyPairDetails {
    pub key_type: KeyType,
    pub consumer_key: ConsumerKey,
    pub trust: Trust,
    /// None for a key pair that only signs.
    pub current: Option<(StoredSecret, ConsumerSecret)>,
    /// The old secret, during a rotation's overlap.
    pub previous: Option<(StoredSecret, ConsumerSecret)>,
}

/// Manages applications' consumer keys and secrets.
pub struct KeyPairService {
    pub(in crate::service) store: Arc<Store>,
}

impl KeyPairService {
    pub async fn get(&self, actor: &Actor, id: ApplicationId, key_type: KeyType) -> Result<KeyPairDetails> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        reveal(&view, &find_fully_managed(&view, actor, id).await?, key_type).await
    }

    /// Generates a key pair. If it trusts a signer, it gets no secret.
    pub async fn generate(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
        input: Input<TrustEdit>,
    ) -> Result<KeyPairDetails> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        if find_fully_managed(&tx, actor, id).await?.key_pair(key_type).is_some() {
            return Err(Error::new(
                Code::Taken,
                format!("the application has a {key_type} key pair; rotate its secret, or delete it first"),
            ));
        }
        let mut trust = Trust::default();
        input.apply_to(&mut trust, actor)?;
        let secret = generate_missing_secret(&trust, false)?;
        let pair = tx.add_key_pair(id, key_type, &generate_key()?, secret.as_ref()).await?;
        tx.set_trust(id, pair, &[], &trust, actor.url_setter()).await?;
        tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair, id).created());
        commit(tx, id, key_type).await
    }

    /// An existing secret stays, so its client can migrate. A pair with no signer or secret gets a secret.
    pub async fn set_trust(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
        input: Input<TrustEdit>,
    ) -> Result<KeyPairDetails> {
        let (mut tx, pair) = self.begin_change(actor, id, key_type).await?;
        let mut trust = pair.trust();
        let mut changed = input.apply_to(&mut trust, actor)?;
        if let Some((secret, origin)) = generate_missing_secret(&trust, !pair.secrets.is_empty())? {
            tx.replace_secret(id, &pair, &secret, origin).await?;
            changed.push("consumer_secret");
        }
        if !changed.is_empty() {
            tx.set_trust(id, pair.id, &pair.trusted, &trust, actor.url_setter()).await?;
            tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair.id, id).updated(&changed));
        }
        commit(tx, id, key_type).await
    }

    /// Deletes the secret of a key pair whose client has moved to signed assertions.
    pub async fn delete_secret(&self, actor: &Actor, id: ApplicationId, key_type: KeyType) -> Result<()> {
        let (mut tx, pair) = self.begin_change(actor, id, key_type).await?;
        if pair.trust().needs_new_secret(false) {
            return Err(Error::new(
                Code::WrongState,
                "the key pair has nothing but its secret; give it public keys first, or delete it",
            ));
        }
        if !pair.secrets.is_empty() {
            tx.end_secrets(id, &pair.secrets).await?;
            tx.audit(
                AuditObject::of_application(ObjectType::KeyPair, pair.id, id).updated(&["consumer_secret"]),
            );
        }
        Ok(tx.commit().await?)
    }

    pub async fn rotate_secret(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
        input: Input<Rotation>,
    ) -> Result<KeyPairDetails> {
        let (mut tx, pair) = self.begin_change(actor, id, key_type).await?;
        let secret = generate_secret()?;
        if pair.secrets.is_empty() {
            return Err(Error::new(Code::WrongState, "the key pair has no secret, since its client signs"));
        }
        match input.into_overlap()? {
            Some(overlap) => tx.overlap_secret(id, &pair, &secret, tx.now() + overlap).await?,
            None => tx.replace_secret(id, &pair, &secret, SecretOrigin::Generated).await?,
        }
        tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair.id, id).updated(&["consumer_secret"]));
        commit(tx, id, key_type).await
    }

    /// Ends an overlap early, once every client has the new secret.
    pub async fn end_previous_secret(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<()> {
        let (mut tx, pair) = self.begin_change(actor, id, key_type).await?;
        if let [older @ .., _] = pair.secrets.as_slice()
            && !older.is_empty()
        {
            tx.end_secrets(id, older).await?;
            tx.audit(
                AuditObject::of_application(ObjectType::KeyPair, pair.id, id).updated(&["previous_secret"]),
            );
        }
        Ok(tx.commit().await?)
    }

    pub async fn delete(&self, actor: &Actor, id: ApplicationId, key_type: KeyType) -> Result<()> {
        let (mut tx, pair) = self.begin_change(actor, id, key_type).await?;
        tx.delete_key_pair(id, &pair).await?;
        tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair.id, id).deleted());
        Ok(tx.commit().await?)
    }

    async fn begin_change(
        &self,
        actor: &Actor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<(Tx<'_>, KeyPair)> {
        let tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let pair = pair_of(&find_fully_managed(&tx, actor, id).await?, key_type)?.clone();
        Ok((tx, pair))
    }
}

fn pair_of(application: &Application, key_type: KeyType) -> Result<&KeyPair> {
    application.key_pair(key_type).ok_or_else(|| Error::not_found("key pair"))
}

async fn reveal(view: &View<'_>, application: &Application, key_type: KeyType) -> Result<KeyPairDetails> {
    let pair = pair_of(application, key_type)?;
    let mut secrets = Vec::new();
    for secret in pair.live_secrets(view.now()) {
        secrets.push((secret.clone(), view.open_secret(pair.id, secret.id).await?));
    }
    let current = secrets.pop();
    let previous = secrets.pop();
    Ok(KeyPairDetails {
        key_type,
        consumer_key: pair.consumer_key.clone(),
        trust: pair.trust(),
        current,
        previous,
    })
}

async fn commit(tx: Tx<'_>, id: ApplicationId, key_type: KeyType) -> Result<KeyPairDetails> {
    let shown = reveal(&tx, &tx.application(id).await?.unwrap_or_default(), key_type).await?;
    tx.commit().await?;
    Ok(shown)
}
