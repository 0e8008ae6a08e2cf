//! Changing the owner and the organization of an API or an application.

use super::{Code, Result, Validator};
use crate::domain::accounts::{Actor, Organization, OrganizationSlug};
use crate::domain::values::{AccountId, OrganizationId, Text};
use crate::store::View;

#[derive(Default)]
pub struct Ownership {
    pub owner: Option<Option<AccountId>>,
    pub organization: Option<Option<OrganizationSlug>>,
}

impl Ownership {
    /// An omitted owner is kept, even in a request that replaces the other fields.
    pub async fn edit(
        self,
        view: &View<'_>,
        actor: &Actor,
        validator: &mut Validator,
        owner: &mut Option<AccountId>,
        organization: &mut Option<OrganizationId>,
    ) -> Result<()> {
        if validator.set("owner_id", self.owner, owner) {
            if !actor.is_admin() {
                validator.reject("owner_id", Code::Forbidden, "can be changed only by an administrator");
            } else if view.accounts(owner.as_slice()).await?.is_empty() {
                validator.reject("owner_id", Code::UnknownReference, "is not the id of an account");
            }
        }

        // What an integration key creates belongs to the key's organization, and the key cannot move it.
        let old = *organization;
        let home = actor.integration_organization();
        let wanted = match self.organization {
            Some(Some(slug)) => {
                let all = view.organizations().await?;
                let is_it = |found: &&Organization| {
                    found.slug.key() == slug.key()
                        && (Some(found.id) == old || actor.sees_organization(found.id))
                };
                validator.resolved(
                    "organization",
                    all.iter().find(is_it).map(|found| Some(found.id)),
                    "is not an organization that you belong to",
                )
            }
            other => other.map(|_| None),
        };
        // Otherwise an owner could escape the organization's administrators by moving the object out.
        let may_leave = |old| home.is_none() && actor.authority.rank_over_organization(old).is_some();
        if validator.field("organization", wanted, home, organization)
            && old.is_some_and(|old| !may_leave(old))
        {
            validator.reject(
                "organization",
                Code::Forbidden,
                "can be changed only by a person who administers the organization",
            );
        } else if home.is_some() && *organization != home {
            validator.reject("organization", Code::Forbidden, "must be the integration key's own");
        }
        Ok(())
    }
}
