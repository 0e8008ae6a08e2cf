//! The names that a file's scopes get in one API.

use std::collections::{BTreeSet, HashMap};

use super::{Description, Warning};
use crate::domain::apis::{Api, MAX_SCOPE_NAME, ScopeName};
use crate::domain::values::Text;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    /// For a publisher, who may choose any name.
    AsWritten,
    /// A name that the API lacks gets the API's `gk_` prefix.
    Prefixed,
    /// For a publisher who imports the stored file again. A name that once got the prefix keeps it.
    AsBefore,
}

/// `wanted`, which must be a valid name but for its length. It gets a number if it is taken.
pub(super) fn unused(wanted: &str, is_taken: impl Fn(&ScopeName) -> bool) -> ScopeName {
    let mut name = ScopeName::stored(format!("{wanted:.MAX_SCOPE_NAME$}"));
    let mut number = 1;
    while is_taken(&name) {
        number += 1;
        name = ScopeName::stored(format!("{wanted:.0$}_{number}", MAX_SCOPE_NAME - 5));
    }
    name
}

impl Description {
    /// No two scopes get one name.
    pub fn name_scopes_for(&mut self, api: &Api, naming: Naming) {
        let defined = BTreeSet::from_iter(api.scopes.iter().map(|scope| &scope.name));
        let prefixed = |name: &ScopeName| ScopeName::prefixed(&api.slug, Some(name.as_str()));
        let stays = |name: &ScopeName| {
            let may_be_new = match naming {
                Naming::AsWritten => true,
                Naming::Prefixed => name.has_prefix_of(&api.slug),
                Naming::AsBefore => !defined.contains(&prefixed(name)),
            };
            defined.contains(name) || (may_be_new && name.check_definable_by(&api.slug).is_ok())
        };
        let mut taken = BTreeSet::from_iter(self.scopes.iter().map(|scope| scope.name.clone()).filter(stays));
        let mut renamed = HashMap::new();
        for scope in self.scopes.iter_mut().filter(|scope| !stays(&scope.name)) {
            // A file that was copied from another version has that version's `gk_` names.
            let copied = Some(ScopeName::prefixed(&api.slug, scope.name.subscope()))
                .filter(|copied| scope.name.as_str().starts_with("gk_") && defined.contains(copied));
            let name =
                unused(copied.unwrap_or_else(|| prefixed(&scope.name)).as_str(), |name| taken.contains(name));
            let kind = if scope.name.check_definable_by(&api.slug).is_ok() {
                Warning::PrefixedScope
            } else {
                Warning::RenamedScope
            };
            self.warnings.add(kind, format!("{} to {name}", scope.name));
            taken.insert(name.clone());
            renamed.insert(std::mem::replace(&mut scope.name, name.clone()), name);
        }
        for resource in &mut self.resources {
            resource.access = resource.access.renamed(|name| renamed.get(name).unwrap_or(name).clone());
        }
    }
}
