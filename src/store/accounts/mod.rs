//! Accounts and organizations.

pub mod api_keys;
pub mod password_links;
mod sessions;

use std::collections::{BTreeSet, HashMap};

use keyward_entity::{account, account_role, endpoint, membership, organization};
use sea_orm::sea_query::{Expr, ExprTrait, Func};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait, Set};

use crate::crypto::vault::SealedFor;
use crate::domain::accounts::{Account, Organization, OrganizationSlug, PasswordHash, Role, Username};
use crate::domain::projects::SyncTask;
use crate::domain::subscriptions::Party;
use crate::domain::values::{AccountId, ApiId, Name, OrganizationId, Page, PageRequest, Text};
use crate::store::engine::feed::Change;
use crate::store::engine::listing;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Tx, View};

impl View<'_> {
    pub async fn organizations(&self) -> Result<Vec<Organization>> {
        let read = |row: organization::Model| {
            let slug = Text::stored(row.slug);
            Ok(Organization {
                id: OrganizationId(row.id),
                portal: self.read_remote(
                    SealedFor::PortalPassword(&slug),
                    row.portal.as_deref(),
                    row.portal_password.as_deref(),
                )?,
                slug,
                name: Text::stored(row.name),
                timestamps: rows::timestamps(row.created_at, row.updated_at),
            })
        };
        organization::Entity::find()
            .order_by_asc(organization::Column::Id)
            .all(&self.db)
            .await?
            .into_iter()
            .map(read)
            .collect()
    }

    pub(super) async fn organization_slug(&self, id: OrganizationId) -> Result<Option<OrganizationSlug>> {
        Ok(organization::Entity::find_by_id(id.0).one(&self.db).await?.map(|row| Text::stored(row.slug)))
    }

    pub async fn accounts(&self, ids: &[AccountId]) -> Result<Vec<Account>> {
        let found =
            rows::select_in::<account::Entity>(&self.db, account::Column::Id, &rows::raw(ids)).await?;
        self.complete_accounts(found).await
    }

    /// Accounts without a display name are left out.
    pub async fn display_names(&self, ids: &[AccountId]) -> Result<HashMap<AccountId, Name>> {
        let found =
            rows::select_in::<account::Entity>(&self.db, account::Column::Id, &rows::raw(ids)).await?;
        Ok(found
            .into_iter()
            .filter_map(|row| Some((AccountId(row.id), Text::stored(row.display_name?))))
            .collect())
    }

    pub async fn accounts_named(&self, usernames: &[&Username]) -> Result<Vec<Account>> {
        let keys: Vec<_> = usernames.iter().map(|username| username.key()).collect();
        let found = rows::select_in::<account::Entity>(&self.db, account::Column::UsernameKey, &keys).await?;
        self.complete_accounts(found).await
    }

    pub async fn account(&self, id: AccountId) -> Result<Option<Account>> {
        Ok(self.accounts(&[id]).await?.pop())
    }

    pub async fn account_named(&self, username: &Username) -> Result<Option<Account>> {
        Ok(self.accounts_named(&[username]).await?.pop())
    }

    pub async fn all_accounts(&self) -> Result<Vec<Account>> {
        self.complete_accounts(account::Entity::find().order_by_asc(account::Column::Id).all(&self.db).await?)
            .await
    }

    pub async fn page_of_accounts(&self, page: &PageRequest) -> Result<Page<Account>> {
        let select = account::Entity::find().filter(listing::search(page, account::Column::Search));
        let ids = listing::page_of_ids(&self.db, select, account::Column::Id, page).await?;
        Ok(Page { items: self.accounts(&ids.items).await?, total: ids.total })
    }

    pub async fn members_of(&self, organization: OrganizationId) -> Result<Vec<Account>> {
        let memberships =
            membership::Entity::find().filter(membership::Column::OrganizationId.eq(organization.0));
        let ids = memberships.select_only().column(membership::Column::AccountId).into_query();
        let select = account::Entity::find()
            .filter(account::Column::Id.in_subquery(ids))
            .order_by_asc(account::Column::Id);
        self.complete_accounts(select.all(&self.db).await?).await
    }

    /// Whether any enabled account holds the admin role.
    pub async fn has_admin(&self) -> Result<bool> {
        let is_admin = Expr::from(Func::lower(Expr::col(account_role::Column::Role))).eq(Role::admin().key());
        let holders = account_role::Entity::find()
            .filter(is_admin)
            .select_only()
            .column(account_role::Column::AccountId);
        let select = account::Entity::find().filter(account::Column::Id.in_subquery(holders.into_query()));
        Ok(select.filter(account::Column::Disabled.eq(false)).one(&self.db).await?.is_some())
    }

    async fn complete_accounts(&self, found: Vec<account::Model>) -> Result<Vec<Account>> {
        let db = &self.db;
        let ids = &found.iter().map(|row| row.id).collect::<Vec<_>>();
        let mut roles =
            Children::load::<account_role::Entity>(db, account_role::Relation::Account, ids).await?;
        let mut memberships =
            Children::load::<membership::Entity>(db, membership::Relation::Account, ids).await?;
        let complete = |row: account::Model| {
            let (admin, member): (Vec<_>, _) =
                memberships.take(row.id).partition(|membership| membership.is_admin);
            let organizations = |rows: Vec<membership::Model>| {
                rows.iter().map(|row| OrganizationId(row.organization_id)).collect()
            };
            Ok(Account {
                id: AccountId(row.id),
                username: Text::stored(row.username),
                display_name: row.display_name.map(Text::stored),
                password: row.password_hash.map(PasswordHash),
                pin: row.pin_hash.map(PasswordHash),
                pin_failures: row.pin_failures.try_into().unwrap_or(u32::MAX),
                email: row.email.map(Text::stored),
                secondary_ids: rows::texts(&row.secondary_ids)?,
                timestamps: rows::timestamps(row.created_at, row.updated_at),
                disabled: row.disabled,
                roles: roles.take(row.id).map(|row| Text::stored(row.role)).collect(),
                member_of: organizations(member),
                admin_of: organizations(admin),
            })
        };
        found.into_iter().map(complete).collect()
    }
}

impl Tx<'_> {
    pub async fn save_organization(&mut self, organization: &mut Organization) -> Result<()> {
        let (portal, portal_password) =
            self.remote_columns(SealedFor::PortalPassword(&organization.slug), organization.portal.as_ref())?;
        let row = organization::ActiveModel {
            id: rows::id(organization.id),
            slug: Set(organization.slug.to_string()),
            slug_key: Set(organization.slug.key()),
            name: Set(organization.name.to_string()),
            portal: Set(portal),
            portal_password: Set(portal_password),
            created_at: rows::created(organization.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut organization.id, row).await?;
        self.sync_targets = None;
        if organization.portal.is_some() {
            self.queue_task(SyncTask::PullProjects(organization.id)).await?;
        }
        Ok(())
    }

    /// Also deletes the organization's memberships and integration keys.
    pub async fn delete_organization(&mut self, id: OrganizationId) -> Result<()> {
        for member in self.members_of(id).await? {
            self.mark_changed(Change::Account(member.id));
        }
        self.forget_party(&Party::Organization(id)).await?;
        rows::delete_in::<organization::Entity>(&self.db, organization::Column::Id, &[id.0]).await
    }

    /// Also deletes the account's applications, keys and sessions. Usage is kept, without application names.
    pub async fn delete_account(&mut self, id: AccountId) -> Result<()> {
        for application in self.applications(&self.applications_of(id).await?).await? {
            self.delete_application(&application).await?;
        }
        self.erase_names_of_deleted_applications(id).await?;
        self.forget_party(&Party::Account(id)).await?;
        self.mark_endpoints_of(id).await?;
        self.mark_changed(Change::Account(id));
        rows::delete_in::<account::Entity>(&self.db, account::Column::Id, &[id.0]).await
    }

    /// Flags the endpoints set by an account that is being deleted. Unflagged, they look like an integration
    /// key's and may use the addresses allowed to the API's organization, which only a member's should.
    async fn mark_endpoints_of(&mut self, id: AccountId) -> Result<()> {
        let account = self.account(id).await?.filter(|account| !account.disabled);
        let endpoints =
            rows::select_in::<endpoint::Entity>(&self.db, endpoint::Column::SetById, &[id.0]).await?;
        let apis: BTreeSet<_> = endpoints.iter().map(|row| ApiId(row.api_id)).collect();
        for api in self.apis(&Vec::from_iter(apis)).await? {
            let is_member = account
                .as_ref()
                .zip(api.organization)
                .is_some_and(|(account, organization)| account.belongs_to(organization));
            let mark = endpoint::ActiveModel { setter_deleted: Set(!is_member), ..Default::default() };
            let update =
                endpoint::Entity::update_many().set(mark).filter(endpoint::Column::ApiId.eq(api.id.0));
            update.filter(endpoint::Column::SetById.eq(id.0)).exec(&self.db).await?;
            self.mark_changed(Change::Api(api.id));
        }
        Ok(())
    }

    /// Leaves `updated_at` alone, since this is not an edit of the account.
    pub async fn set_pin_failures(&self, id: AccountId, failures: u32) -> Result<()> {
        let update = account::Entity::update_many()
            .set(account::ActiveModel { pin_failures: Set(failures.into()), ..Default::default() });
        update.filter(account::Column::Id.eq(id.0)).exec(&self.db).await?;
        Ok(())
    }

    pub async fn save_account(&mut self, account: &mut Account) -> Result<()> {
        let row = account::ActiveModel {
            id: rows::id(account.id),
            username: Set(account.username.to_string()),
            username_key: Set(account.username.key()),
            display_name: Set(account.display_name.as_ref().map(ToString::to_string)),
            password_hash: Set(account.password.clone().map(|hash| hash.0)),
            pin_hash: Set(account.pin.clone().map(|hash| hash.0)),
            pin_failures: Set(account.pin_failures.into()),
            email: Set(account.email.as_ref().map(ToString::to_string)),
            secondary_ids: Set(rows::to_json(&account.secondary_ids)?),
            search: Set([
                Some(account.username.key()),
                account.display_name.as_ref().map(Text::key),
                account.email.as_ref().map(Text::key),
            ]
            .map(Option::unwrap_or_default)
            .join("\n")),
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

        self.mark_changed(Change::Account(account.id));
        Ok(())
    }
}
