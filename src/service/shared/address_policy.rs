//! The addresses that a URL may lead Keyward to.

use std::sync::Arc;

use crate::domain::accounts::account::Roles;
use crate::domain::values::id::{AccountId, OrganizationId};
use crate::domain::values::network::{Destinations, Opening, Standing};
use crate::service::tokens::TokenService;
use crate::store::{Result, Store};

/// Decides which addresses Keyward may connect to for a URL that a user has set.
pub struct AddressPolicy {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) allowed_upstreams: Vec<Opening>,
}

impl AddressPolicy {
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
        Ok(Destinations::for_account(&self.allowed_upstreams, &roles, &slugs))
    }
}
