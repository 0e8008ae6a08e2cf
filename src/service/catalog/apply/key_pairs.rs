//! An application's key pairs: imported from the file, or generated.

use super::CatalogRun;
use super::applications::Parent;
use super::merge::Merge;
use super::report::Generated;
use crate::domain::applications::{ConsumerKey, ConsumerSecret, KeyPair, KeyType, SecretOrigin, Trust};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{AccountId, ApplicationId, Choice, KeyPairId, Secret, SetterKind, Text};
use crate::formats::catalog::KeyEntry;
use crate::formats::toml_file::Location;
use crate::service::applications::credentials::{generate_key, generate_missing_secret};
use crate::store::Result;

const BY_OPERATOR: (SetterKind, Option<AccountId>) = (SetterKind::Operator, None);

/// A key pair to create, or the changes to an existing one. A missing key or needed secret is generated.
pub(super) struct NewPair {
    application: ApplicationId,
    key_type: KeyType,
    key: Option<ConsumerKey>,
    /// None leaves the secret unchanged. Some(None) ends any secret that the key pair has.
    secret: Option<Option<(ConsumerSecret, SecretOrigin)>>,
    trust: Trust,
    trust_setter: (SetterKind, Option<AccountId>),
}

impl NewPair {
    fn blank(application: ApplicationId, key_type: KeyType) -> Self {
        Self {
            application,
            key_type,
            key: None,
            secret: None,
            trust: Trust::default(),
            trust_setter: BY_OPERATOR,
        }
    }
}

impl Parent<'_> {
    fn key_label(&self, key_type: KeyType) -> String {
        format!("{} ({key_type})", self.label)
    }
}

impl CatalogRun<'_> {
    /// Returns the new pairs for the caller to create last, so a consumer key can move between applications.
    pub(super) async fn key_pairs<'a>(
        &mut self,
        parent: &Parent<'_>,
        entries: &'a [KeyEntry],
    ) -> Result<Vec<(Merge<'a>, NewPair)>> {
        let application = parent.application;
        let mut additions = Vec::new();
        let with_id = |id: i64| application.key_pairs.iter().find(|pair| pair.id.0 == id);
        for entry in entries {
            let identity = parent.identity.and(entry.key_type.as_str());
            let label = parent.key_label(entry.key_type);
            let mut merge = self.last_applied.open(ObjectType::KeyPair, identity, label, &entry.location);
            let found = merge.object_id.map_or_else(|| application.key_pair(entry.key_type), with_id);
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let mut new = self.merge_key_pair(&mut merge, application.id, entry, found);
            if !merge.problems.is_empty() {
                self.problems.append(&mut merge.problems);
                continue;
            }
            match found {
                None => additions.push((merge, new)),
                // Existing tokens name the old consumer key, so the pair is recreated, which revokes them.
                Some(pair) if new.key.is_some() => {
                    if new.secret.is_none() {
                        new.secret = Some(self.tx.reveal_secret(pair).await?);
                    }
                    self.tx.delete_key_pair(application.id, pair).await?;
                    additions.push((merge, new));
                }
                Some(pair) => {
                    self.change_key_pair(&merge.label, pair, new).await?;
                    self.finish(
                        merge,
                        AuditObject::of_application(ObjectType::KeyPair, pair.id, application.id),
                    );
                }
            }
        }
        for pair in self
            .last_applied
            .withdraw(ObjectType::KeyPair, &parent.identity)
            .into_iter()
            .filter_map(|(_, id)| with_id(id))
        {
            self.tx.delete_key_pair(application.id, pair).await?;
            self.record(
                AuditObject::of_application(ObjectType::KeyPair, pair.id, application.id).deleted(),
                &parent.key_label(pair.key_type),
            );
        }
        Ok(additions)
    }

    /// A consumer key or a secret that is removed from the file stays in the database. The exception is an
    /// entry that now has public keys or a workload: its client signs, so the secret ends.
    fn merge_key_pair(
        &self,
        merge: &mut Merge<'_>,
        application: ApplicationId,
        entry: &KeyEntry,
        pair: Option<&KeyPair>,
    ) -> NewPair {
        let mut new = NewPair::blank(application, entry.key_type);
        let key = entry.consumer_key.as_ref();
        if merge.should_write(
            "consumer_key",
            key,
            key.is_none_or(|key| pair.is_some_and(|pair| pair.consumer_key == *key)),
        ) {
            new.key = key.cloned();
        }

        let current = pair.and_then(|pair| Some((&pair.consumer_key, pair.current_secret()?)));
        let (memo, as_wanted) = match &entry.consumer_secret {
            Some(Some(secret)) => {
                let digest = |key: &ConsumerKey| self.tx.vault().secret_digest(key.as_str(), secret.expose());
                let has_it = current.is_some_and(|(key, current)| current.digest.matches(&digest(key)));
                (Some(Some(self.remembered_digest(merge, secret.expose()))), has_it)
            }
            Some(None) => (Some(None), current.is_none()),
            None => (None, current.is_none() || entry.trust.is_empty()),
        };
        if merge.should_write("consumer_secret", memo, as_wanted) {
            new.secret =
                Some(entry.consumer_secret.clone().flatten().map(|secret| (secret, SecretOrigin::Imported)));
        }

        let before = pair.map(KeyPair::trust).unwrap_or_default();
        new.trust = merge_trust(merge, &entry.trust, before.clone());
        if let Some(trusted) = pair.and_then(|pair| pair.trusted.first()).filter(|_| new.trust == before) {
            new.trust_setter = (trusted.setter_kind, trusted.set_by);
        }
        if pair.is_some() && new.secret.is_none() && new.trust.needs_new_secret(current.is_some()) {
            merge.changed.push("consumer_secret");
        }
        new
    }

    async fn change_key_pair(&mut self, label: &str, pair: &KeyPair, mut new: NewPair) -> Result<()> {
        if new.trust != pair.trust() {
            self.tx.set_trust(new.application, pair.id, &pair.trusted, &new.trust, new.trust_setter).await?;
        }
        let has_secret = new.secret.as_ref().map_or(!pair.secrets.is_empty(), Option::is_some);
        if let Some((secret, origin)) = generate_missing_secret(&new.trust, has_secret)? {
            self.report_generated(label, &pair.consumer_key, Some(&secret));
            new.secret = Some(Some((secret, origin)));
        }
        match new.secret {
            Some(Some((secret, origin))) => {
                self.tx.replace_secret(new.application, pair, &secret, origin).await
            }
            Some(None) => self.tx.end_secrets(new.application, &pair.secrets).await,
            None => Ok(()),
        }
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
                    merge
                        .location
                        .problem("consumer_key", format!("is in use by the application \"{name}\"")),
                );
                continue;
            }
            let application = new.application;
            let id = self.add_key_pair(&merge.label, new).await?;
            self.finish(merge, AuditObject::of_application(ObjectType::KeyPair, id, application));
        }
        Ok(())
    }

    /// Generated pairs are recorded like listed ones, so a later `keys` list that omits them deletes them.
    pub(super) fn generated_key_pairs<'a>(
        &mut self,
        parent: &Parent<'_>,
        location: &'a Location,
    ) -> Vec<(Merge<'a>, NewPair)> {
        let missing =
            KeyType::ALL.iter().filter(|key_type| parent.application.key_pair(**key_type).is_none());
        let generate = |&key_type: &KeyType| {
            let identity = parent.identity.and(key_type.as_str());
            let mut merge =
                self.last_applied.open(ObjectType::KeyPair, identity, parent.key_label(key_type), location);
            merge.creates = true;
            (merge, NewPair::blank(parent.application.id, key_type))
        };
        missing.map(generate).collect()
    }

    async fn add_key_pair(&mut self, label: &str, new: NewPair) -> Result<KeyPairId> {
        let generates_key = new.key.is_none();
        let stated = new.secret.flatten();
        let key = new.key.map_or_else(generate_key, Ok)?;
        let generated = generate_missing_secret(&new.trust, stated.is_some())?;
        if generates_key || generated.is_some() {
            self.report_generated(label, &key, generated.as_ref().map(|(secret, _)| secret));
        }
        let id =
            self.tx.add_key_pair(new.application, new.key_type, &key, stated.or(generated).as_ref()).await?;
        self.tx.set_trust(new.application, id, &[], &new.trust, new.trust_setter).await?;
        Ok(id)
    }

    fn report_generated(&mut self, label: &str, key: &ConsumerKey, secret: Option<&ConsumerSecret>) {
        let mut fields = vec![("consumer_key", key.as_str().into())];
        fields.extend(secret.map(|secret| ("consumer_secret", secret.expose().into())));
        self.report.generated.push(Generated { label: format!("key pair {label}"), fields });
    }
}

/// Merges public keys one by one, so that adding a key does not restore one removed after a leak.
fn merge_trust(merge: &mut Merge<'_>, stated: &Trust, mut trust: Trust) -> Trust {
    let keys = Vec::from_iter(stated.public_keys.iter().cloned());
    merge.plain_set(
        "public_keys",
        Some(keys.as_slice()).filter(|keys| !keys.is_empty()),
        &mut trust.public_keys,
    );
    merge.optional("jwks_uri", stated.jwks_uri.as_ref(), &mut trust.jwks_uri);
    merge.optional("workload", stated.workload.as_ref(), &mut trust.workload);
    if let Err((field, reason)) = trust.check() {
        merge.reject(field, format!("{reason}, counting what has been set outside this file"));
    }
    trust
}
