//! An application's key pairs: imported from the file, or generated.

use super::Run;
use super::applications::Parent;
use super::merge::Merge;
use super::report::Generated;
use crate::catalog::KeyEntry;
use crate::domain::application::{ConsumerKey, ConsumerSecret, KeyPair, KeyType, SecretOrigin};
use crate::domain::audit::{Object, ObjectType};
use crate::domain::id::{ApplicationId, KeyPairId};
use crate::domain::text::{Choice, Secret, Text};
use crate::service::key_pairs::{generate_key, generate_secret};
use crate::store::Result;
use crate::toml_file::Place;

/// A key pair to be made. What it lacks is generated.
pub(super) struct NewPair {
    application: ApplicationId,
    key_type: KeyType,
    key: Option<ConsumerKey>,
    secret: Option<(ConsumerSecret, SecretOrigin)>,
}

impl Parent<'_> {
    fn key_label(&self, key_type: KeyType) -> String {
        format!("{} ({key_type})", self.label)
    }
}

impl Run<'_> {
    /// New pairs are handed back and made last, so that a consumer key can move between applications.
    pub(super) async fn key_pairs<'a>(
        &mut self,
        parent: &Parent<'_>,
        entries: &'a [KeyEntry],
    ) -> Result<Vec<(Merge<'a>, NewPair)>> {
        let (application, mut additions) = (parent.application, Vec::new());
        let with_id = |id: i64| application.key_pairs.iter().find(|pair| pair.id.0 == id);
        for entry in entries {
            let (identity, label) =
                (parent.identity.and(entry.key_type.as_str()), parent.key_label(entry.key_type));
            let mut merge = self.memory.open(ObjectType::KeyPair, identity, label, &entry.place);
            let found = merge.object_id.map_or_else(|| application.key_pair(entry.key_type), with_id);
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let (key, secret) = self.merge_key_pair(&mut merge, entry, found);
            let mut new = NewPair { application: application.id, key_type: entry.key_type, key, secret };
            match found {
                None => additions.push((merge, new)),
                // Its tokens name the old consumer key, so they end with it.
                Some(pair) if new.key.is_some() => {
                    if new.secret.is_none() {
                        new.secret = Some(self.tx.reveal_secret(pair).await?);
                    }
                    self.tx.delete_key_pair(application.id, pair).await?;
                    additions.push((merge, new));
                }
                Some(pair) => {
                    if let Some((secret, origin)) = new.secret {
                        self.tx.replace_secret(application.id, pair, &secret, origin).await?;
                    }
                    self.finish(merge, Object::of_application(ObjectType::KeyPair, pair.id, application.id));
                }
            }
        }
        for pair in self
            .memory
            .withdraw(ObjectType::KeyPair, &parent.identity)
            .into_iter()
            .filter_map(|(_, id)| with_id(id))
        {
            self.tx.delete_key_pair(application.id, pair).await?;
            self.record(
                Object::of_application(ObjectType::KeyPair, pair.id, application.id).deleted(),
                &parent.key_label(pair.key_type),
            );
        }
        Ok(additions)
    }

    /// Gives whichever of the key and the secret is to be written. One that leaves the file stays as it is.
    fn merge_key_pair(
        &self,
        merge: &mut Merge<'_>,
        entry: &KeyEntry,
        pair: Option<&KeyPair>,
    ) -> (Option<ConsumerKey>, Option<(ConsumerSecret, SecretOrigin)>) {
        let (key, secret) = (entry.consumer_key.as_ref(), entry.consumer_secret.as_ref());
        let has_key = |key: &ConsumerKey| pair.is_some_and(|pair| pair.consumer_key == *key);
        let has_secret = |secret: &ConsumerSecret| {
            pair.is_some_and(|pair| {
                let digest = self.tx.vault().secret_digest(pair.consumer_key.as_str(), secret.expose());
                pair.current_secret().is_some_and(|current| current.digest.matches(&digest))
            })
        };
        let memo = secret.map(|secret| self.secret_memo(merge, secret.expose()));
        let write_key = merge.decide("consumer_key", key, key.is_none_or(has_key));
        let write_secret = merge.decide("consumer_secret", memo, secret.is_none_or(has_secret));
        (
            key.filter(|_| write_key).cloned(),
            secret.filter(|_| write_secret).map(|secret| (secret.clone(), SecretOrigin::Imported)),
        )
    }

    pub(super) async fn add_key_pairs(&mut self, additions: Vec<(Merge<'_>, NewPair)>) -> Result<()> {
        for (merge, new) in additions {
            if let Some(key) = &new.key
                && let Some(holder) = self.tx.holder_of(key).await?
            {
                let name = self
                    .tx
                    .application(holder)
                    .await?
                    .map(|application| application.name)
                    .unwrap_or_default();
                self.problems.push(
                    merge.place.problem("consumer_key", format!("is in use by the application \"{name}\"")),
                );
                continue;
            }
            let application = new.application;
            let id = self.add_key_pair(&merge.label, new).await?;
            self.finish(merge, Object::of_application(ObjectType::KeyPair, id, application));
        }
        Ok(())
    }

    /// They are remembered like stated ones, so that a later `keys` list without them withdraws them.
    pub(super) fn generated_key_pairs<'a>(
        &mut self,
        parent: &Parent<'_>,
        place: &'a Place,
    ) -> Vec<(Merge<'a>, NewPair)> {
        let missing =
            KeyType::ALL.iter().filter(|key_type| parent.application.key_pair(**key_type).is_none());
        let generate = |&key_type: &KeyType| {
            let identity = parent.identity.and(key_type.as_str());
            let mut merge =
                self.memory.open(ObjectType::KeyPair, identity, parent.key_label(key_type), place);
            merge.creates = true;
            (merge, NewPair { application: parent.application.id, key_type, key: None, secret: None })
        };
        missing.map(generate).collect()
    }

    async fn add_key_pair(&mut self, label: &str, new: NewPair) -> Result<KeyPairId> {
        let (generates_key, generates_secret) = (new.key.is_none(), new.secret.is_none());
        let key = new.key.map_or_else(generate_key, Ok)?;
        let (secret, origin) = new
            .secret
            .map_or_else(|| generate_secret().map(|secret| (secret, SecretOrigin::Generated)), Ok)?;
        if generates_key || generates_secret {
            let mut fields = vec![("consumer_key", key.as_str().into())];
            fields.extend(generates_secret.then(|| ("consumer_secret", secret.expose().into())));
            self.report.generated.push(Generated { label: format!("key pair {label}"), fields });
        }
        self.tx.add_key_pair(new.application, new.key_type, &key, &secret, origin).await
    }
}
