//! The addresses that a URL may lead Keyward to.

use crate::domain::accounts::account::Roles;
use crate::domain::values::id::{AccountId, OrganizationId};
use crate::domain::values::network::{Destinations, Standing};
use crate::service::TokenService;
use crate::store::Result;

impl TokenService {
    /// Where a URL may lead, by the roles and organizations that its setter has today. `organization` is
    /// that of whatever it was set on.
    pub async fn destinations(
        &self,
        standing: Standing,
        set_by: Option<AccountId>,
        organization: Option<OrganizationId>,
    ) -> Result<Destinations> {
        if standing == Standing::Operator {
            return Ok(Destinations::Anywhere);
        }
        let (roles, organizations) = match set_by {
            Some(id) => match self.store.account(id).await?.filter(|account| !account.disabled) {
                Some(account) => {
                    (account.roles.clone(), account.member_of.union(&account.admin_of).copied().collect())
                }
                None => Default::default(),
            },
            // An integration key acts for its organization.
            None => (Roles::new(), Vec::from_iter(organization)),
        };
        let mut slugs = Vec::new();
        for id in organizations {
            slugs.extend(self.store.organization_slug(id).await?);
        }
        Ok(Destinations::for_account(&self.policy.allowed_upstreams, &roles, &slugs))
    }
}
