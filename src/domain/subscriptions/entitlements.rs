//! What an application is currently entitled to. Shared by token issuing, introspection and admission.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Party, Subscription, SubscriptionStatus};
use crate::domain::accounts::Account;
use crate::domain::apis::{Api, Scope, ScopeSet};
use crate::domain::applications::{Application, KeyType};
use crate::domain::tokens::{Targets, Token, Validity};
use crate::domain::values::{ApiId, Issuer, ScopeId};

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

/// The scopes that a caller is granted. One name stands for a scope of each API that grants it.
pub struct GrantedScopes {
    pub names: ScopeSet,
    pub ids: Vec<ScopeId>,
    /// Whether the names alone say which scopes are meant, as they did for every token of an earlier release.
    pub are_all_legacy: bool,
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

    /// The scopes named in `requested` that pass `is_eligible`, and that the caller qualifies for.
    pub fn grant(&self, requested: &ScopeSet, is_eligible: impl Fn(&Scope) -> bool) -> GrantedScopes {
        let mut scopes = Vec::new();
        for (subscription, api) in self.active.iter().filter(|_| !requested.is_empty()) {
            let named = api.scopes.iter().filter(|scope| requested.contains(&scope.name));
            scopes.extend(
                named.filter(|scope| is_eligible(scope) && self.caller.qualifies(subscription, scope)),
            );
        }
        let names = requested
            .iter()
            .filter(|name| name.is_device() || scopes.iter().any(|scope| scope.name == **name));
        GrantedScopes {
            names: names.cloned().collect(),
            ids: scopes.iter().map(|scope| scope.id).collect(),
            are_all_legacy: scopes.iter().all(|scope| scope.is_legacy),
        }
    }

    /// What `token` still holds, as told to the introspector of the `guarded` APIs. A name is left out if one of
    /// those APIs defines it and none of them granted it.
    pub fn held_by(&self, token: &Token, guarded: &BTreeSet<ApiId>) -> GrantedScopes {
        let held = self.grant(&token.scopes, |scope| token.holds(scope));
        let apis = self.active.iter().filter(|(_, api)| !held.ids.is_empty() && guarded.contains(&api.id));
        let named = apis.flat_map(|(_, api)| &api.scopes).filter(|scope| held.names.contains(&scope.name));
        let (granted, refused): (Vec<_>, Vec<_>) = named.partition(|scope| held.ids.contains(&scope.id));
        if refused.is_empty() {
            return held;
        }
        let has_name = |scopes: &[&Scope], scope: &Scope| scopes.iter().any(|other| other.name == scope.name);
        self.grant(&token.scopes, |scope| {
            token.holds(scope) && (has_name(&granted, scope) || !has_name(&refused, scope))
        })
    }

    /// Leaves out each API whose `max_jwt_validity` is shorter.
    pub fn allowing_jwts_of(mut self, validity: Validity) -> Self {
        self.active.retain(|(_, api)| api.max_jwt_validity.is_none_or(|max| validity <= max));
        self
    }

    /// Leaves out each API that defines one of the granted names and did not grant it. A validator that sees
    /// only the names would take it for that API's own scope.
    pub fn without_scope_name_clashes(mut self, granted: &GrantedScopes) -> Self {
        let is_overstated =
            |scope: &Scope| granted.names.contains(&scope.name) && !granted.ids.contains(&scope.id);
        self.active.retain(|(_, api)| granted.ids.is_empty() || !api.scopes.iter().any(is_overstated));
        self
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
