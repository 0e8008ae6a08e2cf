//! What an application is currently entitled to. Shared by token issuing, introspection and admission.

use std::sync::Arc;

use super::{Party, Subscription, SubscriptionStatus};
use crate::domain::accounts::Account;
use crate::domain::apis::{Api, Scope, ScopeName, ScopeSet};
use crate::domain::applications::{Application, KeyType};
use crate::domain::tokens::Targets;
use crate::domain::values::{ApiId, Issuer};

/// An application acting through one type of key.
#[derive(Clone, Debug)]
pub struct Caller {
    pub application: Arc<Application>,
    pub owner: Option<Arc<Account>>,
    pub key_type: KeyType,
}

impl Caller {
    pub fn subscription(&self, api: ApiId) -> Option<&Subscription> {
        self.application.subscription(api)
    }

    pub fn is_active(&self, subscription: &Subscription) -> bool {
        subscription.is_current() && subscription.status.for_key(self.key_type) == SubscriptionStatus::Active
    }

    /// Whose shared quota the subscription uses: the project's, else the organization's, else the owner's.
    /// A subscription that the owner created uses the organization's quota only while the owner is a member.
    pub fn quota_owner(&self, subscription: &Subscription) -> Option<Party> {
        let maker = self.owner.as_ref().filter(|owner| Some(owner.id) == subscription.maker);
        let has_left = |party: &Party| matches!((party, maker), (Party::Organization(id), Some(maker)) if !maker.belongs_to(*id));
        self.application.parties().into_iter().find(|party| !has_left(party))
    }

    /// Whether an active subscription to the scope's API brings that scope with it.
    pub fn qualifies(&self, subscription: &Subscription, scope: &Scope) -> bool {
        let role_holder = self.owner.as_ref().filter(|_| self.application.project_id.is_none());
        let has_role =
            scope.roles.is_empty() || role_holder.is_some_and(|owner| !owner.roles.is_disjoint(&scope.roles));
        subscription.is_granted(scope) && has_role
    }
}

/// A caller, with the APIs to which its subscriptions are active.
pub struct Entitlements<'a> {
    pub caller: &'a Caller,
    pub active: Vec<(&'a Subscription, Arc<Api>)>,
}

impl Entitlements<'_> {
    pub fn narrowed_to(mut self, targets: &Targets) -> Self {
        self.active.retain(|(_, api)| targets.include(api.id));
        self
    }

    pub fn allows(&self, name: &ScopeName) -> bool {
        name.is_device()
            || self.active.iter().any(|(subscription, api)| {
                api.scope(name).is_some_and(|scope| self.caller.qualifies(subscription, scope))
            })
    }

    pub fn grant(&self, asked: &ScopeSet) -> ScopeSet {
        asked.iter().filter(|name| self.allows(name)).cloned().collect()
    }

    /// Sorted. A sandbox audience has a suffix, so that offline validators cannot mistake it for production.
    pub fn audience(&self, issuer: &Issuer, targets: &Targets) -> Vec<String> {
        let mut audience: Vec<_> = self
            .active
            .iter()
            .map(|(_, api)| match self.caller.key_type {
                KeyType::Production => api.slug.to_string(),
                KeyType::Sandbox => format!("{}:sandbox", api.slug),
            })
            .collect();
        audience.extend(
            self.active.iter().flat_map(|(_, api)| targets.urls_of(api, issuer)).map(ToString::to_string),
        );
        if audience.is_empty() {
            audience.push(issuer.to_string());
        }
        audience.sort_unstable();
        audience
    }
}
