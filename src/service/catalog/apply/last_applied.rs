//! What earlier runs of `apply` wrote, and what this run records for the next.

use std::collections::{BTreeMap, BTreeSet};

use super::merge::Merge;
use crate::domain::audit::ObjectType;
use crate::domain::values::{Name, RowId};
use crate::formats::toml_file::Location;
use crate::store::catalog::{AppliedEntry, EntryKey, EntryName};

pub struct LastApplied {
    before: BTreeMap<EntryKey, AppliedEntry>,
    in_file: BTreeSet<EntryKey>,
    updates: BTreeMap<EntryKey, Option<AppliedEntry>>,
}

impl LastApplied {
    /// An export uses the objects' current names, which may differ from the recorded ones. So the first
    /// time an export is applied, the records are discarded and its entries are matched by name.
    pub fn new(before: BTreeMap<EntryKey, AppliedEntry>, export_id: Option<&Name>) -> Self {
        let mut last_applied = Self { before, in_file: BTreeSet::new(), updates: BTreeMap::new() };
        let key = export_id.map(|id| (ObjectType::Catalog, EntryName::of(id)));
        if let Some(key) = key.filter(|key| !last_applied.before.contains_key(key)) {
            last_applied.updates =
                std::mem::take(&mut last_applied.before).into_keys().map(|key| (key, None)).collect();
            last_applied.updates.insert(key, Some(AppliedEntry { object_id: 0, written: [].into() }));
        }
        last_applied
    }

    pub fn object_id(&self, kind: ObjectType, identity: EntryName) -> Option<i64> {
        self.before.get(&(kind, identity)).map(|remembered| remembered.object_id)
    }

    pub fn object_ids<Id: RowId>(&self, kind: ObjectType) -> Vec<Id> {
        self.under(kind, &EntryName::default()).map(|(_, _, id)| Id::new(id)).collect()
    }

    pub fn open<'a>(
        &mut self,
        kind: ObjectType,
        identity: EntryName,
        label: String,
        location: &'a Location,
    ) -> Merge<'a> {
        let key = (kind, identity);
        self.in_file.insert(key.clone());
        Merge::new(self.before.get(&key).cloned(), key, label, location)
    }

    pub fn close(&mut self, merge: Merge<'_>, object_id: i64) {
        let (key, written) = merge.into_last_applied();
        let remembered = AppliedEntry { object_id, written };
        if self.before.get(&key) != Some(&remembered) {
            self.updates.insert(key, Some(remembered));
        }
    }

    /// Forgets the children of `parent` that were removed from the file, and returns their names and ids.
    /// Call `open` first for every child that is still in the file.
    pub fn withdraw(&mut self, kind: ObjectType, parent: &EntryName) -> Vec<(String, i64)> {
        let gone = self.under(kind, parent).filter(|(key, ..)| !self.in_file.contains(*key));
        let (keys, withdrawn): (Vec<_>, _) =
            gone.map(|(key, name, id)| (key.clone(), (name.to_owned(), id))).unzip();
        self.updates.extend(keys.into_iter().map(|key| (key, None)));
        withdrawn
    }

    pub fn was_withdrawn(&self, kind: ObjectType, identity: EntryName) -> bool {
        let key = (kind, identity);
        self.before.contains_key(&key) && self.updates.get(&key) == Some(&None)
    }

    /// Counts the top-level entries that were removed from the file but whose objects still exist. An
    /// entry whose object is gone too is forgotten, so that listing it again recreates the object.
    pub fn count_absent(&mut self, kind: ObjectType, exists: impl Fn(i64) -> bool) -> usize {
        let parts: &[_] = match kind {
            ObjectType::Api => &[ObjectType::Scope, ObjectType::Profile],
            ObjectType::Application => &[ObjectType::Subscription, ObjectType::KeyPair],
            _ => &[],
        };
        let root = EntryName::default();
        let absent = self.under(kind, &root).filter(|(key, ..)| !self.in_file.contains(*key));
        let (alive, gone): (Vec<_>, Vec<_>) =
            absent.map(|(key, _, id)| (key.clone(), id)).partition(|(_, id)| exists(*id));
        for (key, _) in gone {
            for part in parts {
                self.withdraw(*part, &key.1);
            }
            self.updates.insert(key, None);
        }
        alive.len()
    }

    pub fn into_updates(self) -> Vec<(EntryKey, Option<AppliedEntry>)> {
        self.updates.into_iter().collect()
    }

    fn under<'a>(
        &'a self,
        kind: ObjectType,
        parent: &'a EntryName,
    ) -> impl Iterator<Item = (&'a EntryKey, &'a str, i64)> {
        let rest = self.before.range((kind, parent.clone())..).take_while(move |(key, _)| key.0 == kind);
        rest.map_while(|(key, remembered)| Some((key, key.1.name_under(parent)?, remembered.object_id)))
    }
}
