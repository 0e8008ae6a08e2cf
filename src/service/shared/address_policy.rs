//! Restricts outbound connections to user-supplied URLs.

use std::sync::Arc;

use crate::domain::accounts::Roles;
use crate::domain::apis::{Api, Endpoint};
use crate::domain::values::{AccountId, AllowedAddresses, AllowedRange, OrganizationId, SetterKind};
use crate::store::{Result, Store};

/// Decides which addresses Keyward may connect to for a URL that a user has set.
pub struct AddressPolicy {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) allowed_upstreams: Vec<AllowedRange>,
}

impl AddressPolicy {
    pub async fn destinations_of_endpoint(&self, api: &Api, endpoint: &Endpoint) -> Result<AllowedAddresses> {
        let organization = api.organization.filter(|_| !endpoint.setter_deleted);
        self.destinations(endpoint.setter_kind, endpoint.set_by, organization).await
    }
    /// The addresses that a URL may resolve to, by the current roles and organizations of the account that
    /// set it. `organization` is that of the object that the URL was set on.
    pub async fn destinations(
        &self,
        setter_kind: SetterKind,
        set_by: Option<AccountId>,
        organization: Option<OrganizationId>,
    ) -> Result<AllowedAddresses> {
        if setter_kind == SetterKind::Operator {
            return Ok(AllowedAddresses::Anywhere);
        }
        // Boxed, so that the reads of the database do not add to the size of every proxied call's future.
        Box::pin(self.destinations_of_account(set_by, organization)).await
    }

    async fn destinations_of_account(
        &self,
        set_by: Option<AccountId>,
        organization: Option<OrganizationId>,
    ) -> Result<AllowedAddresses> {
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
        Ok(AllowedAddresses::for_account(&self.allowed_upstreams, &roles, &slugs))
    }
}
