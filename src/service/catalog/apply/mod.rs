//! Applies a catalog in one transaction, writing only what has changed in the file since last time.

mod accounts;
mod api_keys;
mod apis;
mod applications;
mod blocks;
mod key_pairs;
mod last_applied;
mod merge;
mod report;
mod settings;
mod subscriptions;

use std::collections::{BTreeMap, HashMap, HashSet};

use self::last_applied::LastApplied;
use self::merge::Merge;
pub use self::report::Report;
use self::report::{Item, Outcome};
use crate::crypto::vault::DigestKind;
use crate::domain::accounts::{Account, Organization};
use crate::domain::apis::{Api, ReservedPaths};
use crate::domain::audit::{AuditEvent, AuditObject, Author, Channel, ObjectType};
use crate::domain::projects::RemoteSystem;
use crate::domain::values::{Digest, RowId, Secret, SubscriptionId, Text};
use crate::formats::catalog::Catalog;
use crate::formats::toml_file::{FileProblems, Problem};
use crate::service::{CatalogSource, Operator, Unavailable};
use crate::store::Tx;
use crate::store::catalog::EntryName;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ApplyMode {
    Commit,
    DryRun,
}

#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error(transparent)]
    Mistakes(#[from] FileProblems),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl Operator {
    pub async fn apply(
        &self,
        catalog: &Catalog,
        source: CatalogSource,
        commit: ApplyMode,
        reserved_paths: ReservedPaths,
    ) -> Result<Report, ApplyError> {
        let source = if catalog.export_id.is_some() { CatalogSource::Export } else { source };
        // Hashing is slow, so it is done before the lock is taken.
        let passwords = accounts::hash_passwords(&self.store, catalog).await?;
        let tx = self.store.begin(Author::operator(Channel::Catalog)).await?;
        let mut run = CatalogRun {
            last_applied: LastApplied::new(tx.catalog_memory(source).await?, catalog.export_id.as_ref()),
            tx,
            source,
            reserved_paths,
            organizations: NameIndex::default(),
            accounts: NameIndex::default(),
            apis: NameIndex::default(),
            report: Report::default(),
            problems: Vec::new(),
            saved_subscriptions: HashSet::new(),
        };

        // Each stage refers to earlier ones, so stop at errors that would only cause follow-on errors.
        run.organizations(&catalog.organizations).await?;
        run.accounts(catalog, passwords).await?;
        run.stop_on_problems(catalog)?;
        run.apis(&catalog.apis).await?;
        run.stop_on_problems(catalog)?;
        run.applications(&catalog.applications).await?;
        run.api_keys(&catalog.api_keys).await?;
        run.stop_on_problems(catalog)?;

        let CatalogRun { mut tx, last_applied, mut report, .. } = run;
        match commit {
            ApplyMode::Commit => {
                tx.update_catalog_memory(source, last_applied.into_updates()).await?;
                tx.commit().await?;
            }
            ApplyMode::DryRun => report.generated.clear(),
        }
        Ok(report)
    }
}

struct CatalogRun<'a> {
    tx: Tx<'a>,
    source: CatalogSource,
    reserved_paths: ReservedPaths,
    last_applied: LastApplied,
    organizations: NameIndex<Organization>,
    accounts: NameIndex<Account>,
    apis: NameIndex<Api>,
    report: Report,
    problems: Vec<Problem>,
    /// Saved in this run. Their blocks do not hold back other entries, so the file's order does not matter.
    saved_subscriptions: HashSet<SubscriptionId>,
}

impl CatalogRun<'_> {
    fn stop_on_problems(&mut self, catalog: &Catalog) -> Result<(), FileProblems> {
        let problems = std::mem::take(&mut self.problems);
        if problems.is_empty() { Ok(()) } else { Err(FileProblems::new(&catalog.file_name, problems)) }
    }

    /// Says whether the entry is to be applied, given whether its object was found.
    fn begin(&mut self, merge: &mut Merge<'_>, exists: bool) -> bool {
        merge.creates = !exists;
        match (merge.object_id, exists) {
            (Some(_), false) => {
                self.report.items.push(Item::new(
                    Outcome::StaysDeleted,
                    merge.kind(),
                    &merge.label,
                    Vec::new(),
                ));
                false
            }
            // The demo's credentials are printed, so they must not give access to a real account or API.
            (None, true)
                if self.source == CatalogSource::Demo
                    && matches!(merge.kind(), ObjectType::Account | ObjectType::Api) =>
            {
                let reason = format!(
                    "the {} \"{}\" exists already; give --demo a data directory of its own",
                    merge.kind(),
                    merge.label
                );
                self.problems.push(merge.location.problem("", reason));
                false
            }
            _ => true,
        }
    }

    /// Reports, audits and records an applied entry. Call it after any change to the object is saved.
    fn finish(&mut self, mut merge: Merge<'_>, object: AuditObject) {
        self.problems.append(&mut merge.problems);
        let kind = merge.kind();
        let changed = std::mem::take(&mut merge.changed);
        let drifted = std::mem::take(&mut merge.drifted);
        if merge.creates {
            self.record(object.clone().created(), &merge.label);
        } else if !changed.is_empty() {
            self.record(object.clone().updated(&changed), &merge.label);
        }
        if !drifted.is_empty() {
            self.report.items.push(Item::new(Outcome::Drifted, kind, &merge.label, drifted));
        }
        self.last_applied.close(merge, object.row_id);
    }

    /// The digest recorded in place of a secret: enough to tell whether the file has changed the secret.
    fn remembered_digest(&self, merge: &Merge<'_>, secret: &str) -> Digest {
        self.tx.vault().digest(DigestKind::CatalogSecret, [merge.identity().as_str(), secret])
    }

    fn merge_remote(
        &self,
        merge: &mut Merge<'_>,
        field: &'static str,
        stated: &Option<RemoteSystem>,
        current: &mut Option<RemoteSystem>,
    ) {
        let memo = stated.as_ref().map(|RemoteSystem { contact, password }| {
            (&contact.url, &contact.username, self.remembered_digest(merge, password.expose()))
        });
        if merge.should_write(field, memo, current == stated) {
            *current = stated.clone().map(|remote| remote.replacing(current.as_ref()));
        }
    }

    fn record(&mut self, event: AuditEvent, label: &str) {
        self.report.items.push(Item::new(
            Outcome::Done(event.action),
            event.object.kind,
            label,
            event.fields.clone(),
        ));
        self.tx.audit(event);
    }
}

/// Objects by the names that the file uses for them.
struct NameIndex<T> {
    objects: BTreeMap<i64, T>,
    ids: HashMap<EntryName, i64>,
}

impl<T> Default for NameIndex<T> {
    fn default() -> Self {
        Self { objects: BTreeMap::new(), ids: HashMap::new() }
    }
}

impl<T> NameIndex<T> {
    fn insert(&mut self, identity: EntryName, id: impl RowId, object: T) {
        self.ids.insert(identity, id.get());
        self.objects.insert(id.get(), object);
    }

    fn get(&self, name: &impl Text) -> Option<&T> {
        self.objects.get(self.ids.get(&EntryName::of(name))?)
    }

    /// Finds the entry's object by its recorded id, if any. So the entry follows a renamed object, and
    /// finds nothing after a deletion, even if another object has taken the name.
    fn of_entry(&mut self, merge: &Merge<'_>) -> Option<&T> {
        if let Some(id) = merge.object_id {
            self.ids.insert(merge.identity().clone(), id);
        }
        self.objects.get(self.ids.get(merge.identity())?)
    }
}
