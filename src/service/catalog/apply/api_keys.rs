//! Management and resource keys.

use std::collections::HashMap;

use super::CatalogRun;
use super::report::Generated;
use crate::domain::accounts::{ApiKey, ApiKeySecret};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::Secret;
use crate::formats::catalog::ApiKeyEntry;
use crate::service::applications::credentials::generate_secret;
use crate::store::Result;

impl CatalogRun<'_> {
    pub(super) async fn api_keys(&mut self, entries: &[ApiKeyEntry]) -> Result<()> {
        let remembered = self.tx.api_keys(&self.last_applied.object_ids(ObjectType::ApiKey)).await?;
        let mut remembered: HashMap<_, _> = remembered.into_iter().map(|key| (key.id.0, key)).collect();
        for entry in entries {
            let Some((mut merge, owner)) =
                self.open_owned(ObjectType::ApiKey, &entry.owner, &entry.name, &entry.location)
            else {
                continue;
            };
            let found = match merge.object_id {
                Some(id) => remembered.remove(&id),
                None => self.tx.api_key_named(owner, &entry.name).await?,
            };
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let mut key = found
                .unwrap_or_else(|| ApiKey::new(entry.kind, entry.name.clone(), Some(owner), self.tx.now()));
            merge.name("name", &entry.name, &mut key.name);
            if merge.should_write("kind", Some(entry.kind), key.kind == entry.kind) {
                key.kind = entry.kind;
                key.expires_at = entry.kind.default_expiry(self.tx.now());
            }

            let digest = entry.key.as_ref().map(|secret| self.tx.vault().api_key_digest(secret.expose()));
            let memo = entry.key.as_ref().map(|secret| self.remembered_digest(&merge, secret.expose()));
            let mut secret = None;
            if merge.should_write("key", memo, digest.is_none_or(|digest| digest.matches(&key.digest))) {
                secret = entry.key.clone();
                if let Some(digest) = &digest
                    && self.tx.api_key_with_digest(digest).await?.is_some()
                {
                    merge.reject("key", "is the value of another API key");
                }
            } else if merge.creates {
                let generated: &ApiKeySecret = secret.insert(generate_secret()?);
                self.report.generated.push(Generated {
                    label: format!("api key {}", merge.label),
                    fields: vec![("key", generated.expose().into())],
                });
            }
            if merge.needs_saving() {
                self.tx.save_api_key(&mut key, secret.as_ref()).await?;
            }
            if key.revoked.is_some() {
                merge.drifted.push("revoked");
            }
            self.finish(merge, AuditObject::api_key(&key));
        }
        self.report.absent +=
            self.last_applied.count_absent(ObjectType::ApiKey, |id| remembered.contains_key(&id));
        Ok(())
    }
}
