//! Accounts and organizations.

use keyward_entity::{account, account_role, membership, organization};
use sea_orm::{EntityTrait, Set};

use super::feed::Change;
use super::rows::{self, Children};
use super::{Result, Tx, View};
use crate::domain::account::{Account, Organization, PasswordHash, Username};
use crate::domain::id::{AccountId, OrganizationId};
use crate::domain::text::Text;

impl View<'_> {
    pub async fn organizations(&self) -> Result<Vec<Organization>> {
        let all = organization::Entity::find().all(&self.db).await?.into_iter();
        Ok(all
            .map(|row| Organization {
                id: OrganizationId(row.id),
                slug: Text::stored(row.slug),
                name: Text::stored(row.name),
            })
            .collect())
    }

    pub async fn accounts(&self, ids: &[AccountId]) -> Result<Vec<Account>> {
        let found =
            rows::select_in::<account::Entity>(&self.db, account::Column::Id, &rows::raw(ids)).await?;
        self.complete_accounts(found).await
    }

    pub async fn accounts_named(&self, usernames: &[&Username]) -> Result<Vec<Account>> {
        let keys: Vec<_> = usernames.iter().map(|username| username.key()).collect();
        let found = rows::select_in::<account::Entity>(&self.db, account::Column::UsernameKey, &keys).await?;
        self.complete_accounts(found).await
    }

    async fn complete_accounts(&self, found: Vec<account::Model>) -> Result<Vec<Account>> {
        let (db, ids) = (&self.db, &found.iter().map(|row| row.id).collect::<Vec<_>>());
        let mut roles =
            Children::load::<account_role::Entity>(db, account_role::Column::AccountId, ids, |row| {
                row.account_id
            })
            .await?;
        let mut memberships =
            Children::load::<membership::Entity>(db, membership::Column::AccountId, ids, |row| {
                row.account_id
            })
            .await?;
        let complete = |row: account::Model| {
            let (admin, member): (Vec<_>, _) =
                memberships.take(row.id).partition(|membership| membership.is_admin);
            let organizations = |rows: Vec<membership::Model>| {
                rows.iter().map(|row| OrganizationId(row.organization_id)).collect()
            };
            Account {
                id: AccountId(row.id),
                username: Text::stored(row.username),
                display_name: row.display_name.map(Text::stored),
                password: row.password_hash.map(PasswordHash),
                disabled: row.disabled,
                roles: roles.take(row.id).map(|row| Text::stored(row.role)).collect(),
                member_of: organizations(member),
                admin_of: organizations(admin),
            }
        };
        Ok(found.into_iter().map(complete).collect())
    }
}

impl Tx<'_> {
    pub async fn save_organization(&mut self, organization: &mut Organization) -> Result<()> {
        let row = organization::ActiveModel {
            id: rows::id(organization.id),
            slug: Set(organization.slug.to_string()),
            slug_key: Set(organization.slug.key()),
            name: Set(organization.name.to_string()),
            created_at: rows::created(organization.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut organization.id, row).await
    }

    pub async fn save_account(&mut self, account: &mut Account) -> Result<()> {
        let row = account::ActiveModel {
            id: rows::id(account.id),
            username: Set(account.username.to_string()),
            username_key: Set(account.username.key()),
            display_name: Set(account.display_name.as_ref().map(ToString::to_string)),
            password_hash: Set(account.password.clone().map(|hash| hash.0)),
            disabled: Set(account.disabled),
            created_at: rows::created(account.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut account.id, row).await?;
        let id = account.id.0;

        let roles = account
            .roles
            .iter()
            .map(|role| account_role::ActiveModel { account_id: Set(id), role: Set(role.to_string()) });
        rows::replace(&self.db, account_role::Column::AccountId, id, roles.collect()).await?;

        let memberships =
            account.member_of.union(&account.admin_of).map(|organization| membership::ActiveModel {
                account_id: Set(id),
                organization_id: Set(organization.0),
                is_admin: Set(account.admin_of.contains(organization)),
            });
        rows::replace(&self.db, membership::Column::AccountId, id, memberships.collect()).await?;

        self.touch(Change::Account(account.id));
        Ok(())
    }
}
