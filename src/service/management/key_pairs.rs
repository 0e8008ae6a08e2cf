//! An application's key pairs.

use std::time::Duration;

use super::applications::controlled;
use super::error::{Code, Error, Result};
use super::input::Input;
use super::{Management, Visitor};
use crate::domain::access::Module;
use crate::domain::application::{
    Application, ConsumerKey, ConsumerSecret, KeyPair, KeyType, SecretOrigin, StoredSecret,
};
use crate::domain::audit::{Object, ObjectType};
use crate::domain::id::ApplicationId;
use crate::domain::time_span::TimeSpan;
use crate::service::key_pairs::{generate_key, generate_secret};
use crate::store::{Tx, View};

const LONGEST_OVERLAP: Duration = Duration::from_hours(90 * 24);

#[derive(Default)]
pub struct Rotation {
    pub overlap: Option<TimeSpan>,
}

impl Input<Rotation> {
    /// How long the old secret goes on working, if at all.
    pub(super) fn into_overlap(self) -> Result<Option<Duration>> {
        let Self(Rotation { overlap }, mut review) = self;
        if overlap.is_some_and(|span| span.0 > LONGEST_OVERLAP) {
            review.object("overlap", Code::Invalid, "must be at most 90 days");
        }
        review.finish().map(|_| overlap.map(|span| span.0).filter(|overlap| !overlap.is_zero()))
    }
}

pub struct ShownPair {
    pub key_type: KeyType,
    pub consumer_key: ConsumerKey,
    pub current: (StoredSecret, ConsumerSecret),
    /// While a rotation overlaps.
    pub previous: Option<(StoredSecret, ConsumerSecret)>,
}

impl Management {
    pub async fn key_pair(&self, actor: &Visitor, id: ApplicationId, key_type: KeyType) -> Result<ShownPair> {
        let view = self.read(actor, Module::Keys).await?;
        reveal(&view, &controlled(&view, actor, id).await?, key_type).await
    }

    pub async fn generate_key_pair(
        &self,
        actor: &Visitor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<ShownPair> {
        let mut tx = self.change(actor, Module::Keys).await?;
        if controlled(&tx, actor, id).await?.key_pair(key_type).is_some() {
            return Err(Error::new(
                Code::Taken,
                format!("the application has a {key_type} key pair; rotate its secret, or delete it first"),
            ));
        }
        let pair = tx
            .add_key_pair(id, key_type, &generate_key()?, &generate_secret()?, SecretOrigin::Generated)
            .await?;
        tx.audit(Object::of_application(ObjectType::KeyPair, pair, id).created());
        commit(tx, id, key_type).await
    }

    pub async fn rotate_secret(
        &self,
        actor: &Visitor,
        id: ApplicationId,
        key_type: KeyType,
        input: Input<Rotation>,
    ) -> Result<ShownPair> {
        let mut tx = self.change(actor, Module::Keys).await?;
        let application = controlled(&tx, actor, id).await?;
        let (pair, secret) = (pair_of(&application, key_type)?, generate_secret()?);
        match input.into_overlap()? {
            Some(overlap) => tx.overlap_secret(id, pair, &secret, tx.now() + overlap).await?,
            None => tx.replace_secret(id, pair, &secret, SecretOrigin::Generated).await?,
        }
        tx.audit(Object::of_application(ObjectType::KeyPair, pair.id, id).updated(&["consumer_secret"]));
        commit(tx, id, key_type).await
    }

    /// Ends an overlap early, once every client has the new secret.
    pub async fn end_previous_secret(
        &self,
        actor: &Visitor,
        id: ApplicationId,
        key_type: KeyType,
    ) -> Result<()> {
        let mut tx = self.change(actor, Module::Keys).await?;
        let application = controlled(&tx, actor, id).await?;
        let pair = pair_of(&application, key_type)?;
        if let [older @ .., _] = pair.secrets.as_slice()
            && !older.is_empty()
        {
            tx.end_secrets(id, older).await?;
            tx.audit(Object::of_application(ObjectType::KeyPair, pair.id, id).updated(&["previous_secret"]));
        }
        Ok(tx.commit().await?)
    }

    pub async fn delete_key_pair(&self, actor: &Visitor, id: ApplicationId, key_type: KeyType) -> Result<()> {
        let mut tx = self.change(actor, Module::Keys).await?;
        let application = controlled(&tx, actor, id).await?;
        let pair = pair_of(&application, key_type)?;
        tx.delete_key_pair(id, pair).await?;
        tx.audit(Object::of_application(ObjectType::KeyPair, pair.id, id).deleted());
        Ok(tx.commit().await?)
    }
}

fn pair_of(application: &Application, key_type: KeyType) -> Result<&KeyPair> {
    application.key_pair(key_type).ok_or_else(|| Error::not_found("key pair"))
}

async fn reveal(view: &View<'_>, application: &Application, key_type: KeyType) -> Result<ShownPair> {
    let (pair, mut secrets) = (pair_of(application, key_type)?, Vec::new());
    for secret in pair.live_secrets(view.now()) {
        secrets.push((secret.clone(), view.open_secret(pair.id, secret.id).await?));
    }
    let current = secrets.pop().ok_or_else(|| Error::not_found("key pair"))?;
    Ok(ShownPair { key_type, consumer_key: pair.consumer_key.clone(), current, previous: secrets.pop() })
}

async fn commit(tx: Tx<'_>, id: ApplicationId, key_type: KeyType) -> Result<ShownPair> {
    let shown = reveal(&tx, &tx.application(id).await?.unwrap_or_default(), key_type).await?;
    tx.commit().await?;
    Ok(shown)
}
