//! The three-way merge of one entry: what the file says, what it said last time, and what is stored.

use std::collections::BTreeSet;
use std::fmt::Display;

use serde::Serialize;
use serde_json::Value;

use crate::domain::audit::ObjectType;
use crate::domain::values::Text;
use crate::formats::toml_file::{Location, Problem};
use crate::store::catalog::{AppliedEntry, AppliedFields, EntryKey, EntryName};

pub struct Merge<'a> {
    key: EntryKey,
    before: AppliedFields,
    after: AppliedFields,
    /// The object that this entry was applied to last time.
    pub object_id: Option<i64>,
    pub label: String,
    pub location: &'a Location,
    pub creates: bool,
    pub changed: Vec<&'static str>,
    /// Fields that were changed outside the catalog since the last run. Those changes are kept.
    pub drifted: Vec<&'static str>,
    pub problems: Vec<Problem>,
}

/// The noun to use in a "there is no …" error, and a function that looks up a name from the file.
pub struct NameResolver<F>(pub &'static str, pub F);

impl<'a> Merge<'a> {
    pub fn new(
        remembered: Option<AppliedEntry>,
        key: EntryKey,
        label: String,
        location: &'a Location,
    ) -> Self {
        let (object_id, before) =
            remembered.map(|remembered| (remembered.object_id, remembered.written)).unzip();
        Self {
            key,
            before: before.unwrap_or_default(),
            after: AppliedFields::new(),
            object_id,
            label,
            location,
            creates: false,
            changed: Vec::new(),
            drifted: Vec::new(),
            problems: Vec::new(),
        }
    }

    pub fn kind(&self) -> ObjectType {
        self.key.0
    }

    pub fn identity(&self) -> &EntryName {
        &self.key.1
    }

    pub fn into_last_applied(self) -> (EntryKey, AppliedFields) {
        (self.key, self.after)
    }

    pub fn needs_saving(&self) -> bool {
        self.problems.is_empty() && (self.creates || !self.changed.is_empty())
    }

    pub fn reject(&mut self, field: &str, reason: impl Display) {
        self.problems.push(self.location.problem(field, reason));
    }

    pub fn reject_name(&mut self, field: &str, noun: &str, name: &impl Text) {
        self.reject(field, format!("there is no {noun} \"{}\"", name.as_str()));
    }

    /// The basic merge rule. Returns true if the field should be written: its value in the file has
    /// changed since the last run, and the stored value does not already match (`as_wanted`).
    pub fn should_write(
        &mut self,
        field: &'static str,
        stated: Option<impl Serialize>,
        as_wanted: bool,
    ) -> bool {
        let stated = stated.map(|value| serde_json::to_value(value).unwrap_or_default());
        let file_changed = self.before.get(field) != stated.as_ref();
        match (as_wanted, file_changed) {
            (false, true) => self.changed.push(field),
            (false, false) if stated.is_some() => self.drifted.push(field),
            _ => {}
        }
        self.after.extend(stated.map(|value| (field.to_owned(), value)));
        file_changed && !as_wanted
    }

    /// A field that is removed from the file goes back to `default`.
    pub fn field<T: Serialize + Clone + PartialEq>(
        &mut self,
        field: &'static str,
        stated: Option<&T>,
        default: T,
        current: &mut T,
    ) {
        let wanted = stated.cloned().unwrap_or(default);
        if self.should_write(field, stated, *current == wanted) {
            *current = wanted;
        }
    }

    pub fn optional<T: Serialize + Clone + PartialEq>(
        &mut self,
        field: &'static str,
        stated: Option<&T>,
        current: &mut Option<T>,
    ) {
        self.field(field, stated.cloned().map(Some).as_ref(), None, current);
    }

    /// Merges the entry's identifying name. A change of case applies, but a rename made elsewhere is kept.
    pub fn name<N: Text + Clone>(&mut self, field: &'static str, stated: &N, current: &mut N) {
        if current.key() == stated.key() {
            if self.should_write(field, Some(stated.as_str()), current.as_str() == stated.as_str()) {
                *current = stated.clone();
            }
        } else {
            self.drifted.push(field);
            self.after.insert(field.to_owned(), stated.as_str().into());
        }
    }

    /// A field that names another object. The name has to resolve only when it is written.
    pub fn reference<N: Text, Id: PartialEq>(
        &mut self,
        field: &'static str,
        stated: Option<&N>,
        default: Option<Id>,
        current: &mut Option<Id>,
        NameResolver(noun, resolve): NameResolver<impl Fn(&N) -> Option<Id>>,
    ) {
        let wanted = stated.map_or(Ok(default), |name| resolve(name).map(Some).ok_or(name));
        if self.should_write(field, stated.map(Text::key), wanted.as_ref().is_ok_and(|id| id == current)) {
            match wanted {
                Ok(id) => *current = id,
                Err(name) => self.reject_name(field, noun, name),
            }
        }
    }

    /// Merged item by item, so that adding one role does not bring back another that was removed.
    pub fn set<N: Text + Ord + Clone, T: Ord + Clone>(
        &mut self,
        field: &'static str,
        stated: Option<&[N]>,
        current: &mut BTreeSet<T>,
        NameResolver(noun, resolve): NameResolver<impl Fn(&N) -> Option<T>>,
    ) {
        let remembered = self.before.get(field).and_then(Value::as_array).into_iter().flatten();
        let before: BTreeSet<N> =
            remembered.filter_map(Value::as_str).map(|name| N::stored(name.to_owned())).collect();
        let now: BTreeSet<N> = stated.unwrap_or_default().iter().cloned().collect();
        let old = current.clone();
        for item in before.difference(&now).filter_map(&resolve) {
            current.remove(&item);
        }
        for name in now.difference(&before) {
            match resolve(name) {
                Some(item) => drop(current.insert(item)),
                None => self.reject_name(field, noun, name),
            }
        }
        if *current != old {
            self.changed.push(field);
        }
        if stated.is_some() {
            if now.iter().map(&resolve).collect::<Option<BTreeSet<_>>>().as_ref() != Some(current) {
                self.drifted.push(field);
            }
            self.after.insert(field.to_owned(), now.iter().map(|name| name.as_str()).collect());
        }
    }

    /// Like `set`, for plain values that need no lookup.
    pub fn plain_set<N: Text + Ord + Clone>(
        &mut self,
        field: &'static str,
        stated: Option<&[N]>,
        current: &mut BTreeSet<N>,
    ) {
        self.set(field, stated, current, NameResolver("label", |name: &N| Some(name.clone())));
    }

    /// For something that `apply` does once only. Returns true if `happens` is true and no earlier apply has
    /// recorded `mark`, and records it.
    pub fn first_time(&mut self, mark: &str, happens: bool) -> bool {
        let happened = self.before.contains_key(mark);
        if happened || happens {
            self.after.insert(mark.to_owned(), true.into());
        }
        happens && !happened
    }
}
