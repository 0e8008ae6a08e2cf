//! The catalog file that `keyward apply` reads. A field that the file leaves out is None.

mod accounts;
mod apis;
mod applications;
mod export;
mod key_pairs;
mod remote;
mod settings;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;

pub use self::accounts::{AccountEntry, OrganizationEntry};
pub use self::apis::ApiEntry;
pub use self::applications::{ApiKeyEntry, ApplicationEntry, SubscriptionEntry};
pub use self::export::Snapshot;
pub use self::key_pairs::KeyEntry;
use crate::domain::accounts::Password;
use crate::domain::values::{Name, Text};
use crate::formats::toml_file::{FileProblems, Location, Table, TomlFile};

/// The file's size is the only limit on its top-level lists.
const ANY_NUMBER: usize = usize::MAX;

pub struct Catalog {
    pub file_name: String,
    /// Set in a file that `keyward export` wrote.
    pub export_id: Option<Name>,
    pub organizations: Vec<OrganizationEntry>,
    pub accounts: Vec<AccountEntry>,
    pub apis: Vec<ApiEntry>,
    pub applications: Vec<ApplicationEntry>,
    pub api_keys: Vec<ApiKeyEntry>,
}

impl Catalog {
    /// Finds every mistake that can be seen without the database.
    pub fn read(file: &TomlFile) -> Result<Self, FileProblems> {
        file.read(|root| {
            let catalog = Self {
                file_name: file.name.clone(),
                export_id: root.optional("export_id"),
                organizations: root
                    .tables("organizations", ANY_NUMBER, OrganizationEntry::read)
                    .unwrap_or_default(),
                accounts: root.tables("accounts", ANY_NUMBER, AccountEntry::read).unwrap_or_default(),
                apis: root.tables("apis", ANY_NUMBER, ApiEntry::read).unwrap_or_default(),
                applications: root
                    .tables("applications", ANY_NUMBER, ApplicationEntry::read)
                    .unwrap_or_default(),
                api_keys: root.tables("api_keys", ANY_NUMBER, ApiKeyEntry::read).unwrap_or_default(),
            };
            catalog.check_repeats(root);
            catalog
        })
    }

    /// The Hello API, and an account with an application that subscribes to it.
    pub fn demo(password: &Password) -> Result<Self, FileProblems> {
        let mut demo =
            Self::read(&TomlFile::new("the demo catalog".to_owned(), include_str!("demo.toml").to_owned()))?;
        demo.accounts.iter_mut().for_each(|account| account.password = Some(password.clone()));
        Ok(demo)
    }

    fn check_repeats(&self, root: &Table<'_>) {
        unique(root, "id", self.organizations.iter().map(|entry| (entry.id.key(), &entry.location)));
        unique(root, "username", self.accounts.iter().map(|entry| (entry.username.key(), &entry.location)));
        unique(root, "id", self.apis.iter().map(|entry| (entry.id.key(), &entry.location)));
        for api in &self.apis {
            unique(root, "name", api.scopes.iter().map(|entry| (&entry.name, &entry.location)));
        }
        unique(
            root,
            "name",
            self.applications.iter().map(|entry| ((entry.owner.key(), entry.name.key()), &entry.location)),
        );
        let keys = self.applications.iter().flat_map(|application| application.keys.iter().flatten());
        unique(
            root,
            "consumer_key",
            keys.filter_map(|entry| Some((entry.consumer_key.as_ref()?, &entry.location))),
        );
        unique(
            root,
            "name",
            self.api_keys.iter().map(|entry| ((entry.owner.key(), entry.name.key()), &entry.location)),
        );
    }
}

fn unique<'a, K: Eq + Hash>(
    table: &Table<'_>,
    field: &str,
    entries: impl Iterator<Item = (K, &'a Location)>,
) {
    let mut first_lines = HashMap::new();
    for (key, location) in entries {
        match first_lines.entry(key) {
            Entry::Occupied(first) => {
                table.report(location.problem(field, format!("repeats the entry at line {}", first.get())))
            }
            Entry::Vacant(free) => drop(free.insert(location.line())),
        }
    }
}
