//! Organizations and accounts.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::task::JoinSet;

use super::merge::{Merge, NameResolver};
use super::{CatalogRun, NameIndex};
use crate::crypto::vault::DigestKind;
use crate::domain::accounts::{Account, Organization, OrganizationSlug, PasswordHash};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::subscriptions::Block;
use crate::domain::values::{Name, OrganizationId, Text};
use crate::formats::catalog::{AccountEntry, Catalog, OrganizationEntry};
use crate::service::shared::{BlockingPool, cores, lifecycle};
use crate::store::catalog::EntryName;
use crate::store::{Result, Store};

/// Returns the hashes by the account's index in the file. The salt is derived from the username, so an
/// unchanged password gives an unchanged hash, and no fast digest of the password has to be stored.
pub async fn hash_passwords(store: &Arc<Store>, catalog: &Catalog) -> Result<HashMap<usize, PasswordHash>> {
    let workers = Arc::new(BlockingPool::new("hashing", cores().min(4)));
    let mut tasks = JoinSet::new();
    for (index, entry) in catalog.accounts.iter().enumerate() {
        let Some(password) = entry.password.clone() else { continue };
        let store = store.clone();
        let workers = workers.clone();
        let salt = store.vault().digest(DigestKind::CatalogSalt, [entry.username.key().as_str()]);
        let hash = move || store.vault().hash_password(&password, &salt.0[..16]);
        tasks.spawn(async move { Ok((index, workers.run(hash).await??)) });
    }
    tasks.join_all().await.into_iter().collect()
}

impl NameIndex<Organization> {
    pub(super) fn names(&self) -> NameResolver<impl Fn(&OrganizationSlug) -> Option<OrganizationId>> {
        NameResolver("organization", |slug: &OrganizationSlug| {
            self.get(slug).map(|organization| organization.id)
        })
    }
}

impl CatalogRun<'_> {
    pub(super) async fn organizations(&mut self, entries: &[OrganizationEntry]) -> Result<()> {
        for organization in self.tx.organizations().await? {
            self.organizations.insert(EntryName::of(&organization.slug), organization.id, organization);
        }
        for entry in entries {
            let mut merge = self.last_applied.open(
                ObjectType::Organization,
                EntryName::of(&entry.id),
                entry.id.to_string(),
                &entry.location,
            );
            let found = self.organizations.of_entry(&merge).cloned();
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let default_name = Name::stored(entry.id.to_string());
            let mut organization = found.unwrap_or(Organization {
                slug: entry.id.clone(),
                name: default_name.clone(),
                ..Default::default()
            });
            merge.field("name", entry.name.as_ref(), default_name, &mut organization.name);
            self.merge_remote(&mut merge, "portal", &entry.portal, &mut organization.portal);
            if merge.needs_saving() {
                self.tx.save_organization(&mut organization).await?;
            }
            self.finish(merge, AuditObject::organization(&organization));
            self.organizations.insert(EntryName::of(&entry.id), organization.id, organization);
        }
        self.report.absent += self
            .last_applied
            .count_absent(ObjectType::Organization, |id| self.organizations.objects.contains_key(&id));
        Ok(())
    }

    pub(super) async fn accounts(
        &mut self,
        catalog: &Catalog,
        mut passwords: HashMap<usize, PasswordHash>,
    ) -> Result<()> {
        self.load_accounts(catalog).await?;
        let mut demoted = None;
        for (index, entry) in catalog.accounts.iter().enumerate() {
            let identity = EntryName::of(&entry.username);
            let mut merge = self.last_applied.open(
                ObjectType::Account,
                identity.clone(),
                entry.username.to_string(),
                &entry.location,
            );
            let found = self.accounts.of_entry(&merge).cloned();
            if !self.begin(&mut merge, found.is_some()) {
                continue;
            }
            let mut account =
                found.clone().unwrap_or(Account { username: entry.username.clone(), ..Default::default() });
            self.merge_account(&mut merge, entry, passwords.remove(&index), &mut account);
            if merge.needs_saving() {
                lifecycle::save_account(&mut self.tx, found.as_ref(), &mut account).await?;
            }
            if let Some(before) = found.filter(|before| before.is_admin() && !account.is_admin()) {
                let field = if account.disabled { "disabled" } else { "roles" };
                demoted =
                    Some((before, entry.location.problem(field, "would remove the last administrator")));
            }
            self.finish(merge, AuditObject::account(account.id));
            self.accounts.insert(identity, account.id, account);
        }
        // Checked after the loop, since a later entry may add another administrator.
        if let Some((before, problem)) = demoted
            && lifecycle::removed_last_admin(&self.tx, &before).await?
        {
            self.problems.push(problem);
        }
        self.report.absent +=
            self.last_applied.count_absent(ObjectType::Account, |id| self.accounts.objects.contains_key(&id));
        Ok(())
    }

    /// Loads only the accounts that the file names, that an earlier run applied, or that are blocked.
    async fn load_accounts(&mut self, catalog: &Catalog) -> Result<()> {
        let mut named: Vec<_> = catalog.accounts.iter().map(|entry| &entry.username).collect();
        named.extend(catalog.apis.iter().map(|entry| &entry.owner));
        named.extend(catalog.apis.iter().flat_map(|entry| entry.blocked_accounts.iter().flatten()));
        named.extend(catalog.applications.iter().map(|entry| &entry.owner));
        named.extend(catalog.api_keys.iter().map(|entry| &entry.owner));
        named.sort_unstable();
        named.dedup();
        let mut ids = self.last_applied.object_ids(ObjectType::Account);
        // The file lifts a block by dropping the account's name, so blocked accounts are needed too.
        ids.extend(self.tx.blocks_of_ended_subscriptions().await?.iter().flat_map(Block::accounts));
        let remembered = self.tx.accounts(&ids).await?;
        for account in remembered.into_iter().chain(self.tx.accounts_named(&named).await?) {
            self.accounts.insert(EntryName::of(&account.username), account.id, account);
        }
        Ok(())
    }

    fn merge_account(
        &self,
        merge: &mut Merge<'_>,
        entry: &AccountEntry,
        password: Option<PasswordHash>,
        account: &mut Account,
    ) {
        merge.name("username", &entry.username, &mut account.username);
        merge.optional("display_name", entry.display_name.as_ref(), &mut account.display_name);
        merge.plain_set("secondary_ids", entry.secondary_ids.as_deref(), &mut account.secondary_ids);
        merge.optional("email", entry.email.as_ref(), &mut account.email);
        merge.field("disabled", entry.disabled.as_ref(), false, &mut account.disabled);
        merge.plain_set("roles", entry.roles.as_deref(), &mut account.roles);

        let memo = password.as_ref().map(|hash| self.remembered_digest(merge, &hash.0));
        if merge.should_write("password", memo, password.is_none() || password == account.password) {
            account.password = password;
        }

        merge.set("admin_of", entry.admin_of.as_deref(), &mut account.admin_of, self.organizations.names());
        let administers =
            |slug: &OrganizationSlug| entry.admin_of.iter().flatten().any(|other| other.key() == slug.key());
        let member_of = entry
            .member_of
            .as_ref()
            .map(|slugs| slugs.iter().filter(|slug| !administers(slug)).cloned().collect::<Vec<_>>());
        merge.set("member_of", member_of.as_deref(), &mut account.member_of, self.organizations.names());
    }
}
