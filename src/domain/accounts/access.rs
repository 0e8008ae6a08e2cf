//! Who may manage what.

use std::collections::BTreeSet;

use super::{Account, ApiKey, ApiKeyKind, ApiKeyStatus, Permissions, Role, Session, SignInMethod};
use crate::domain::apis::ApiSummary;
use crate::domain::applications::Application;
use crate::domain::audit::Channel;
use crate::domain::values::{AccountId, ApiId, OrganizationId, SetterKind, Timestamp, choice_type};

choice_type!(
    /// An actor's level of control over an object, lowest first.
    Rank {
        /// Manages the application of a subscription, and not its API.
        Subscriber = "subscriber",
        Owner = "owner",
        OrganizationAdmin = "organization_admin",
        Admin = "admin",
    }
);

choice_type!(
    /// An area of management that an integration key can be given.
    Module {
        Apis = "apis",
        Profiles = "profiles",
        Applications = "applications",
        /// Key pairs, tokens and subscription keys.
        Keys = "keys",
        Subscriptions = "subscriptions",
        Organizations = "organizations",
        Audit = "audit",
    }
);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AccessMode {
    Read,
    Change,
}

/// An authenticated caller of a management interface.
#[derive(Clone, Debug)]
pub struct Actor {
    /// For an integration key, the account that created the key.
    pub account: Account,
    pub session: Option<Session>,
    pub key: Option<ApiKey>,
    pub authority: Authority,
    /// The interface that the request came through, for the audit trail.
    pub channel: Channel,
}

impl Actor {
    /// None if the account is disabled, the session has expired, or the key is inactive or of the wrong kind.
    pub fn new(
        account: Account,
        session: Option<Session>,
        key: Option<ApiKey>,
        channel: Channel,
        now: Timestamp,
    ) -> Option<Self> {
        let kind = if session.is_some() { ApiKeyKind::Integration } else { ApiKeyKind::Management };
        let key_holds =
            key.as_ref().is_none_or(|key| key.kind == kind && key.status(now) == ApiKeyStatus::Active);
        if account.disabled || !key_holds || session.is_some_and(|session| session.expires_at <= now) {
            return None;
        }
        let own = Authority::of(&account);
        let authority = match key.as_ref().and_then(|key| key.integration.as_ref()) {
            // An integration key works only while its creator still administers the organization.
            Some((organization, permissions)) => {
                own.rank_over_organization(*organization).map(|_| Authority {
                    organizations: [*organization].into(),
                    sites: permissions.sites.clone(),
                    ..Authority::default()
                })?
            }
            None => own,
        };
        Some(Self { account, session, key, authority, channel })
    }

    pub fn sign_in_method(&self) -> SignInMethod {
        let without_session =
            if self.key.is_some() { SignInMethod::ManagementKey } else { SignInMethod::Basic };
        self.session.map_or(without_session, |session| session.proof)
    }

    /// The setter kind and account to store with a URL that this actor sets.
    pub fn url_setter(&self) -> (SetterKind, Option<AccountId>) {
        (
            if self.is_admin() { SetterKind::Operator } else { SetterKind::Account },
            self.person().map(|account| account.id),
        )
    }

    /// None for an integration key, which acts for its organization and not for its creator.
    pub fn person(&self) -> Option<&Account> {
        self.permissions().is_none().then_some(&self.account)
    }

    /// An integration key's organization.
    pub fn integration_organization(&self) -> Option<OrganizationId> {
        self.key.as_ref()?.integration.as_ref().map(|(organization, _)| *organization)
    }

    pub fn is_admin(&self) -> bool {
        self.authority.everything
    }

    pub fn has_role(&self, role: &Role) -> bool {
        match self.permissions() {
            Some(permissions) => permissions.roles.contains(role) && self.account.may_give_a_key(role),
            None => self.is_admin() || self.account.roles.contains(role),
        }
    }

    /// Only integration keys are limited by module. They are always refused when `area` is None.
    pub fn may_use_module(&self, area: Option<Module>, intent: AccessMode) -> bool {
        let Some(permissions) = self.permissions() else { return true };
        area.filter(|module| permissions.modules.contains(module)).is_some_and(|module| {
            let is_covered = intent == AccessMode::Read
                || matches!(module, Module::Subscriptions | Module::Profiles | Module::Keys);
            self.has_role(&Role::publisher()) || (is_covered && self.has_role(&Role::integration()))
        })
    }

    pub fn sees_api(&self, api: &ApiSummary) -> bool {
        let is_offered = |account: &Account| {
            api.status.is_callable()
                && (api.visible_to.is_empty() || !api.visible_to.is_disjoint(&account.roles))
        };
        self.authority.manages_api(api) || self.person().is_some_and(is_offered)
    }

    pub fn sees_organization(&self, organization: OrganizationId) -> bool {
        self.authority.rank_over_organization(organization).is_some()
            || self.person().is_some_and(|account| account.belongs_to(organization))
    }

    /// Whether both actors have exactly the same authority, roles and permissions.
    pub fn has_same_authority_as(&self, other: &Self) -> bool {
        (&self.authority, &self.account.roles, self.permissions())
            == (&other.authority, &other.account.roles, other.permissions())
    }

    fn permissions(&self) -> Option<&Permissions> {
        self.key.as_ref()?.integration.as_ref().map(|(_, permissions)| permissions)
    }
}

impl Account {
    /// Whether this account may give `role` to an integration key. `Integration` is always allowed, because
    /// an organization's administrator can already do all that the role permits.
    pub fn may_give_a_key(&self, role: &Role) -> bool {
        *role != Role::admin()
            && (*role == Role::integration() || self.is_admin() || self.roles.contains(role))
    }
}

/// The objects that an actor manages. The store turns the same fields into its list queries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Authority {
    everything: bool,
    pub owner: Option<AccountId>,
    pub organizations: BTreeSet<OrganizationId>,
    /// If set, the actor manages no APIs outside this set.
    pub sites: Option<BTreeSet<ApiId>>,
}

impl Authority {
    pub fn of(account: &Account) -> Self {
        Self {
            everything: account.is_admin(),
            owner: Some(account.id),
            organizations: account.admin_of.clone(),
            sites: None,
        }
    }

    pub fn is_everything(&self) -> bool {
        self.everything
    }

    /// False for an integration key, which cannot see its applications' subscriptions to others' APIs.
    pub fn is_personal(&self) -> bool {
        self.owner.is_some()
    }

    pub fn rank_over(&self, owner: Option<AccountId>, organization: Option<OrganizationId>) -> Option<Rank> {
        if self.everything {
            Some(Rank::Admin)
        } else if organization.is_some_and(|id| self.organizations.contains(&id)) {
            Some(Rank::OrganizationAdmin)
        } else {
            (owner.is_some() && owner == self.owner).then_some(Rank::Owner)
        }
    }

    pub fn rank_over_organization(&self, organization: OrganizationId) -> Option<Rank> {
        self.rank_over(None, Some(organization))
    }

    pub fn manages_api(&self, api: &ApiSummary) -> bool {
        self.rank_over_api(api).is_some()
    }

    pub fn rank_over_api(&self, api: &ApiSummary) -> Option<Rank> {
        self.rank_over(Some(api.owner), api.organization)
            .filter(|_| self.sites.as_ref().is_none_or(|sites| sites.contains(&api.id)))
    }

    pub fn rank_over_application(&self, application: &Application) -> Option<Rank> {
        self.rank_over(application.owner, application.organization)
    }

    /// An integration key belongs to its organization, so having created the key gives no rank over it.
    pub fn rank_over_key(&self, key: &ApiKey) -> Option<Rank> {
        match &key.integration {
            Some((organization, _)) => self.rank_over_organization(*organization),
            None => self.rank_over(key.owner, None).filter(|_| key.kind.is_personal()),
        }
    }
}
