//! Applications.

use std::collections::HashMap;

use super::CatalogRun;
use super::merge::{Merge, NameResolver};
use crate::domain::accounts::Username;
use crate::domain::apis::ApiSlug;
use crate::domain::applications::Application;
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{AccountId, Name, Text};
use crate::formats::catalog::ApplicationEntry;
use crate::formats::toml_file::Location;
use crate::store::Result;
use crate::store::catalog::EntryName;

impl CatalogRun<'_> {
    pub(super) async fn applications(&mut self, entries: &[ApplicationEntry]) -> Result<()> {
        let remembered = self.tx.applications(&self.last_applied.object_ids(ObjectType::Application)).await?;
        let mut remembered: HashMap<_, _> =
            remembered.into_iter().map(|application| (application.id.0, application)).collect();
        let mut additions = Vec::new();
        for entry in entries {
            let Some((mut merge, owner)) =
                self.open_owned(ObjectType::Application, &entry.owner, &entry.name, &entry.location)
            else {
                continue;
            };
            let found = match merge.object_id {
                Some(id) => remembered.remove(&id),
                None => {
                    let id = self.tx.application_named(owner, &entry.name).await?;
                    self.tx.applications(id.as_slice()).await?.pop()
                }
            };
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let mut application = found.unwrap_or_else(|| Application::new(owner, entry.name.clone()));
            self.merge_application(&mut merge, entry, owner, &mut application);
            if !merge.problems.is_empty() {
                self.problems.append(&mut merge.problems);
                continue;
            }
            if merge.needs_saving() {
                self.tx.save_application(&mut application).await?;
            }
            let gets_keys =
                merge.first_time("has_had_keys", entry.keys.as_ref().is_none_or(|keys| !keys.is_empty()));
            let parent = Parent {
                identity: merge.identity().clone(),
                label: merge.label.clone(),
                application: &application,
            };
            self.finish(merge, AuditObject::application(application.id));
            self.subscriptions(&parent, &entry.subscriptions).await?;
            match &entry.keys {
                Some(keys) => additions.extend(self.key_pairs(&parent, keys).await?),
                None if gets_keys => additions.extend(self.generated_key_pairs(&parent, &entry.location)),
                None => {}
            }
        }
        self.add_key_pairs(additions).await?;
        self.report.absent +=
            self.last_applied.count_absent(ObjectType::Application, |id| remembered.contains_key(&id));
        Ok(())
    }

    /// Starts the merge of an entry identified by owner and name. Only a new entry needs its owner to exist.
    pub(super) fn open_owned<'a>(
        &mut self,
        kind: ObjectType,
        owner: &Username,
        name: &Name,
        location: &'a Location,
    ) -> Option<(Merge<'a>, AccountId)> {
        let mut merge = self.last_applied.open(
            kind,
            EntryName::of(owner).and(&name.key()),
            format!("{name} of {owner}"),
            location,
        );
        let account = self.accounts.get(owner).map(|account| account.id);
        if account.is_none() && merge.object_id.is_none() {
            merge.reject_name("owner", "account", owner);
            self.problems.append(&mut merge.problems);
            return None;
        }
        Some((merge, account.unwrap_or_default()))
    }

    fn merge_application(
        &self,
        merge: &mut Merge<'_>,
        entry: &ApplicationEntry,
        owner: AccountId,
        application: &mut Application,
    ) {
        let default = Application::new(owner, entry.name.clone());
        if application.owner != default.owner {
            merge.drifted.push("owner");
        }
        merge.name("name", &entry.name, &mut application.name);
        merge.settings(&entry.settings, &default, application);
        merge.field("claims", entry.claims.as_ref(), default.claims, &mut application.claims);
        merge.reference(
            "organization",
            entry.organization.as_ref(),
            None,
            &mut application.organization,
            self.organizations.names(),
        );
        let apis = NameResolver("API", |slug: &ApiSlug| self.apis.get(slug).map(|api| api.id));
        merge.set("introspects", entry.introspects.as_deref(), &mut application.introspects, apis);
    }
}

/// The application whose key pairs or subscriptions are being applied.
pub(super) struct Parent<'a> {
    pub identity: EntryName,
    pub label: String,
    pub application: &'a Application,
}
