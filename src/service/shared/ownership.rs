//! Whose an API or an application is.

use super::error::{Code, Result};
use super::validation::Review;
use crate::domain::accounts::access::Actor;
use crate::domain::accounts::account::{Organization, OrganizationSlug};
use crate::domain::values::id::{AccountId, OrganizationId};
use crate::domain::values::text::Text;
use crate::store::View;

#[derive(Default)]
pub struct Ownership {
    pub owner: Option<Option<AccountId>>,
    pub organization: Option<Option<OrganizationSlug>>,
}

impl Ownership {
    /// An owner that is left out stays, even where the rest is replaced.
    pub async fn edit(
        self,
        view: &View<'_>,
        actor: &Actor,
        review: &mut Review,
        owner: &mut Option<AccountId>,
        organization: &mut Option<OrganizationId>,
    ) -> Result<()> {
        if review.set("owner_id", self.owner, owner) {
            if !actor.is_admin() {
                review.object("owner_id", Code::Forbidden, "can be changed only by an administrator");
            } else if view.accounts(owner.as_slice()).await?.is_empty() {
                review.object("owner_id", Code::UnknownReference, "is not the id of an account");
            }
        }

        // What an integration key makes is its organization's, and stays there.
        let (old, home) = (*organization, actor.home());
        let wanted = match self.organization {
            Some(Some(slug)) => {
                let all = view.organizations().await?;
                let is_it = |found: &&Organization| {
                    found.slug.key() == slug.key()
                        && (Some(found.id) == old || actor.sees_organization(found.id))
                };
                review.resolved(
                    "organization",
                    all.iter().find(is_it).map(|found| Some(found.id)),
                    "is not an organization that you belong to",
                )
            }
            other => other.map(|_| None),
        };
        // Otherwise an owner could get out from under the administrators above them.
        let may_leave = |old| home.is_none() && actor.reach.over_organization(old).is_some();
        if review.field("organization", wanted, home, organization) && old.is_some_and(|old| !may_leave(old))
        {
            review.object(
                "organization",
                Code::Forbidden,
                "can be changed only by a person who administers the organization",
            );
        } else if home.is_some() && *organization != home {
            review.object("organization", Code::Forbidden, "must be the integration key's own");
        }
        Ok(())
    }
}
