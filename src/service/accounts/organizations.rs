//! Organizations and their members.

use std::sync::Arc;

use crate::domain::accounts::{Account, Actor, Module, Organization, OrganizationSlug, Username};
use crate::domain::audit::AuditObject;
use crate::domain::values::{AccountId, Name, OrganizationId, Page, PageRequest, Text};
use crate::service::projects::remote_edit::RemoteEdit;
use crate::service::shared::{
    Code, Error, Input, NO_MODULE, Result, authorize, require_admin, require_password,
};
use crate::store::{Store, Tx, View};

#[derive(Default)]
pub struct OrganizationEdit {
    pub id: Option<OrganizationSlug>,
    pub name: Option<Name>,
    pub portal: Option<Option<RemoteEdit>>,
}

#[derive(Default)]
pub struct MemberEdit {
    pub admin: Option<bool>,
}

pub struct Member {
    pub account: AccountId,
    pub display_name: Option<Name>,
    /// Shown only to an `admin`. Any account can be added by id, so others could use this to learn usernames.
    pub username: Option<Username>,
    pub is_admin: bool,
}

impl Member {
    fn seen_by(actor: &Actor, account: Account, organization: OrganizationId) -> Self {
        let is_admin = account.admin_of.contains(&organization);
        Self {
            account: account.id,
            display_name: account.display_name,
            username: actor.is_admin().then_some(account.username),
            is_admin,
        }
    }
}

/// Manages organizations and their members.
pub struct OrganizationService {
    pub(in crate::service) store: Arc<Store>,
}

impl OrganizationService {
    pub async fn list(&self, actor: &Actor, page: &PageRequest) -> Result<Page<Organization>> {
        let all =
            authorize::begin_read(&self.store, actor, Module::Organizations).await?.organizations().await?;
        Ok(page.paginate(all.into_iter().filter(|found| actor.sees_organization(found.id)), |found| {
            format!("{}\n{}", found.slug, found.name)
        }))
    }

    pub async fn get(&self, actor: &Actor, slug: &OrganizationSlug) -> Result<Organization> {
        find_visible(&authorize::begin_read(&self.store, actor, Module::Organizations).await?, actor, slug)
            .await
    }

    pub async fn create(
        &self,
        actor: &Actor,
        Input(edit, mut validator): Input<OrganizationEdit>,
    ) -> Result<Organization> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        require_admin(actor)?;
        let slug = validator.require("id", edit.id)?;
        if find(&tx, actor, &slug).await?.is_some() {
            validator.reject("id", Code::Taken, "is taken");
        }
        let mut organization =
            Organization { name: validator.require("name", edit.name)?, slug, ..Default::default() };
        validator.remote("portal", edit.portal, actor, &mut organization.portal);
        validator.finish()?;
        tx.save_organization(&mut organization).await?;
        tx.audit(AuditObject::organization(&organization).created());
        commit(tx, actor, &organization.slug).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        slug: &OrganizationSlug,
        Input(edit, mut validator): Input<OrganizationEdit>,
    ) -> Result<Organization> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let mut organization = find_administered(&tx, actor, slug).await?;
        validator.keep_id(edit.id.as_ref(), slug);
        validator.set("name", edit.name, &mut organization.name);
        validator.remote("portal", edit.portal, actor, &mut organization.portal);
        if let changed @ [_, ..] = validator.finish()?.as_slice() {
            tx.save_organization(&mut organization).await?;
            tx.audit(AuditObject::organization(&organization).updated(changed));
        }
        commit(tx, actor, slug).await
    }

    pub async fn delete(&self, actor: &Actor, slug: &OrganizationSlug) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let organization = find_visible(&tx, actor, slug).await?;
        require_admin(actor)?;
        let has_apis = tx.api_summaries().await?.iter().any(|api| api.organization == Some(organization.id));
        if has_apis || !tx.applications_in(organization.id).await?.is_empty() {
            return Err(Error::new(
                Code::InUse,
                "the organization has APIs or applications; delete them, or take them out of it",
            ));
        }
        tx.delete_organization(organization.id).await?;
        tx.audit(AuditObject::organization(&organization).deleted());
        Ok(tx.commit().await?)
    }

    pub async fn list_members(
        &self,
        actor: &Actor,
        slug: &OrganizationSlug,
        page: &PageRequest,
    ) -> Result<Page<Member>> {
        let view = authorize::begin_read(&self.store, actor, Module::Organizations).await?;
        let id = find_visible(&view, actor, slug).await?.id;
        let members =
            view.members_of(id).await?.into_iter().map(|account| Member::seen_by(actor, account, id));
        let names = |member: &Member| {
            [member.display_name.as_ref().map(Text::as_str), member.username.as_ref().map(Text::as_str)]
                .map(Option::unwrap_or_default)
                .join("\n")
        };
        Ok(page.paginate(members, names))
    }

    pub async fn get_member(&self, actor: &Actor, slug: &OrganizationSlug, id: AccountId) -> Result<Member> {
        let view = authorize::begin_read(&self.store, actor, Module::Organizations).await?;
        let organization = find_visible(&view, actor, slug).await?.id;
        Ok(Member::seen_by(actor, member_of(&view, organization, id).await?, organization))
    }

    pub async fn set_member(
        &self,
        actor: &Actor,
        slug: &OrganizationSlug,
        id: AccountId,
        Input(edit, validator): Input<MemberEdit>,
    ) -> Result<Member> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let organization = find_administered(&tx, actor, slug).await?.id;
        let mut account = tx.account(id).await?.ok_or_else(|| Error::not_found("account"))?;
        validator.finish()?;
        let is_admin = edit.admin.unwrap_or(false);
        // An organization's administrator can make integration keys.
        if is_admin && !account.admin_of.contains(&organization) {
            require_password(actor)?;
        }
        save_membership(&mut tx, &mut account, organization, Some(is_admin)).await?;
        tx.commit().await?;
        Ok(Member::seen_by(actor, account, organization))
    }

    /// A member may always leave. Removing someone else takes an administrator of the organization.
    pub async fn remove_member(&self, actor: &Actor, slug: &OrganizationSlug, id: AccountId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let organization = if id == actor.account.id {
            find_visible(&tx, actor, slug).await
        } else {
            find_administered(&tx, actor, slug).await
        }?
        .id;
        let mut account = member_of(&tx, organization, id).await?;
        save_membership(&mut tx, &mut account, organization, None).await?;
        Ok(tx.commit().await?)
    }
}

async fn member_of(view: &View<'_>, organization: OrganizationId, id: AccountId) -> Result<Account> {
    view.account(id)
        .await?
        .filter(|account| account.belongs_to(organization))
        .ok_or_else(|| Error::not_found("member"))
}

/// An `is_admin` of None removes the account from the organization.
async fn save_membership(
    tx: &mut Tx<'_>,
    account: &mut Account,
    organization: OrganizationId,
    is_admin: Option<bool>,
) -> Result<()> {
    let mut changed = Vec::new();
    for (field, organizations, as_admin) in
        [("member_of", &mut account.member_of, false), ("admin_of", &mut account.admin_of, true)]
    {
        let differs = if is_admin == Some(as_admin) {
            organizations.insert(organization)
        } else {
            organizations.remove(&organization)
        };
        if differs {
            changed.push(field);
        }
    }
    if !changed.is_empty() {
        tx.save_account(account).await?;
        tx.audit(AuditObject::member(account.id, organization).updated(&changed));
    }
    Ok(())
}

pub async fn find(view: &View<'_>, actor: &Actor, slug: &OrganizationSlug) -> Result<Option<Organization>> {
    Ok(view
        .organizations()
        .await?
        .into_iter()
        .find(|found| found.slug.key() == slug.key() && actor.sees_organization(found.id)))
}

async fn find_visible(view: &View<'_>, actor: &Actor, slug: &OrganizationSlug) -> Result<Organization> {
    find(view, actor, slug).await?.ok_or_else(|| Error::not_found("organization"))
}

async fn find_administered(view: &View<'_>, actor: &Actor, slug: &OrganizationSlug) -> Result<Organization> {
    let organization = find_visible(view, actor, slug).await?;
    actor
        .authority
        .rank_over_organization(organization.id)
        .map(|_| organization)
        .ok_or_else(|| Error::forbidden("only the organization's administrators may do that"))
}

async fn commit(tx: Tx<'_>, actor: &Actor, slug: &OrganizationSlug) -> Result<Organization> {
    let saved = find_visible(&tx, actor, slug).await?;
    tx.commit().await?;
    Ok(saved)
}
