//! What an API's managers have denied a subscription, and who may undo it.
//!
//! Every denial records the rank that made it, and a lower rank cannot undo it. A withdrawal is also a
//! standing block: it outlives the subscription and its application, and applies to new subscriptions with
//! the same owner or creator until a manager lifts it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Approval, Subscription, SubscriptionStatus};
use crate::domain::accounts::Rank;
use crate::domain::apis::{Api, Profile, Scope, ScopeName};
use crate::domain::applications::KeyType;
use crate::domain::projects::ProjectId;
use crate::domain::values::{AccountId, Invalid, Name, OrganizationId, ProfileId, ScopeId, ensure};

/// Whom a standing block or a shared quota is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Party {
    Account(AccountId),
    Organization(OrganizationId),
    Project(ProjectId),
}

/// Weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DenialKind {
    /// Copied from another subscription's withdrawal. Never copied again, so lifting the original is enough.
    Inherited,
    /// Applies to this subscription only.
    Refusal,
    /// Also holds for the same party's later subscriptions, which would otherwise get back what was denied.
    Withdrawal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Denial {
    pub by: Rank,
    pub kind: DenialKind,
}

impl Denial {
    fn new(by: Rank, is_withdrawal: bool) -> Self {
        Self { by, kind: if is_withdrawal { DenialKind::Withdrawal } else { DenialKind::Refusal } }
    }

    fn inherited(by: Rank) -> Self {
        Self { by, kind: DenialKind::Inherited }
    }

    pub fn is_withdrawal(self) -> bool {
        self.kind == DenialKind::Withdrawal
    }

    /// Merges with an earlier denial, keeping the higher rank and the stronger kind.
    fn merged_with(self, earlier: Option<Self>) -> Self {
        earlier
            .map_or(self, |earlier| Self { by: self.by.max(earlier.by), kind: self.kind.max(earlier.kind) })
    }
}

fn may_undo(denial: Option<Denial>, rank: Rank) -> bool {
    denial.is_none_or(|denial| rank >= denial.by)
}

fn rank_of_withdrawal(denial: Option<Denial>) -> Option<Rank> {
    denial.filter(|denial| denial.is_withdrawal()).map(|denial| denial.by)
}

/// A manager has moved a subscription to `profile`, which allows less than the previous profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProfileDowngrade {
    pub profile: ProfileId,
    pub denial: Denial,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Denials {
    /// The denial behind a `pending` or `rejected` status. A block's rank is in [`Subscription::blocked_by`].
    pub status: Option<Denial>,
    /// Whether the subscription was blocked before approval, so that lifting the block leaves it pending.
    pub is_unapproved: bool,
    pub profile: Option<ProfileDowngrade>,
    pub scopes: BTreeMap<ScopeId, Denial>,
}

impl Subscription {
    fn status_denial(&self) -> Option<Denial> {
        self.blocked_by.map(|by| Denial::new(by, true)).or(self.denials.status)
    }

    /// The rank that blocked the subscription, or changed it from active to `pending` or `rejected`.
    pub fn access_withdrawn_by(&self) -> Option<Rank> {
        rank_of_withdrawal(self.status_denial())
    }

    pub fn lasting_downgrade(&self) -> Option<ProfileDowngrade> {
        self.denials.profile.filter(|downgrade| downgrade.denial.is_withdrawal())
    }

    /// The downgrade that a move to `profile` would undo, if any.
    pub fn downgrade_undone_by(&self, api: &Api, profile: &Profile) -> Option<ProfileDowngrade> {
        self.denials.profile.filter(|downgrade| {
            api.profile(downgrade.profile).is_some_and(|lowered| profile.allows_more_than(lowered))
        })
    }

    pub fn withdrawn_scopes(&self) -> impl Iterator<Item = (ScopeId, Rank)> {
        self.denials
            .scopes
            .iter()
            .filter_map(|(scope, denial)| Some((*scope, rank_of_withdrawal(Some(*denial))?)))
    }

    /// The rank needed to lift all of the subscription's withdrawals. None if there are none.
    pub fn rank_to_lift_withdrawals(&self) -> Option<Rank> {
        let scopes = self.withdrawn_scopes().map(|(_, rank)| rank);
        scopes
            .chain(self.access_withdrawn_by())
            .chain(self.lasting_downgrade().map(|downgrade| downgrade.denial.by))
            .max()
    }

    /// Whether the status lets at least one key type call the API.
    pub fn allows_any_key_type(&self) -> bool {
        self.status.for_key(KeyType::Sandbox) == SubscriptionStatus::Active
    }

    /// Fails if a higher rank has denied access, unless `status` is already the current status.
    pub fn set_status(&mut self, status: SubscriptionStatus, by: Rank) -> Result<(), Invalid> {
        if !may_undo(self.status_denial(), by) {
            let verb = if self.blocked_by.is_some() { "blocked" } else { "decided" };
            return ensure(status == self.status, format!("was {verb} by someone above you"));
        }
        self.force_status(status, by);
        Ok(())
    }

    /// Sets the status without checking the rank. For callers with their own rules, such as the catalog.
    pub fn force_status(&mut self, status: SubscriptionStatus, by: Rank) {
        let is_withdrawal = self.allows_any_key_type() || self.access_withdrawn_by().is_some();
        let is_unapproved = self.denials.is_unapproved || !is_withdrawal;
        self.status = status;
        self.blocked_by = None;
        self.denials.status = None;
        match status {
            SubscriptionStatus::Blocked | SubscriptionStatus::ProductionBlocked => self.blocked_by = Some(by),
            SubscriptionStatus::Rejected => self.denials.status = Some(Denial::new(by, is_withdrawal)),
            SubscriptionStatus::Pending => {
                self.denials.status = is_withdrawal.then_some(Denial::new(by, true))
            }
            SubscriptionStatus::Active => {}
        }
        self.denials.is_unapproved = is_unapproved && self.access_withdrawn_by().is_some();
        self.is_held &= !self.allows_any_key_type();
    }

    /// Also clears any pending request for a profile.
    pub fn set_profile(&mut self, api: &Api, profile: &Profile, by: Rank) -> Result<(), Invalid> {
        if let Some(undone) = self.downgrade_undone_by(api, profile) {
            ensure(may_undo(Some(undone.denial), by), "was lowered by someone above you")?;
            self.denials.profile = None;
        }
        let was_asked_for = self.requested_profile == Some(profile.id);
        if !was_asked_for && api.profile_of(self).is_some_and(|current| current.allows_more_than(profile)) {
            let has_free_way_back =
                api.profiles.iter().any(|other| !other.needs_approval && other.allows_more_than(profile));
            let denial = Denial::new(by, has_free_way_back || by > Rank::Owner);
            self.lower_to(profile.id, denial);
        }
        self.profile = Some(profile.id);
        self.requested_profile = None;
        Ok(())
    }

    fn lower_to(&mut self, profile: ProfileId, denial: Denial) {
        let denial = denial.merged_with(self.denials.profile.map(|earlier| earlier.denial));
        self.denials.profile = Some(ProfileDowngrade { profile, denial });
    }

    pub fn set_approval(&mut self, scope: &Scope, approval: Approval, by: Rank) -> Result<(), Invalid> {
        let earlier = self.denials.scopes.get(&scope.id).copied();
        if scope.is_granted_with(Some(approval)) {
            ensure(may_undo(earlier, by), "was denied by someone above you")?;
            self.denials.scopes.remove(&scope.id);
        } else if approval == Approval::Rejected || self.is_granted(scope) {
            let denial =
                Denial::new(by, !scope.needs_approval || (self.is_granted(scope) && by > Rank::Owner));
            self.denials.scopes.insert(scope.id, denial.merged_with(earlier));
        }
        self.approvals.insert(scope.id, approval);
        Ok(())
    }

    /// For a new subscription. `blocking` holds the blocked subscriptions to the API of any of its parties.
    pub fn hold_if_blocked(&mut self, blocking: &[Self]) {
        self.is_held =
            blocking.iter().any(|other| other.id != self.id && other.access_withdrawn_by().is_some());
        if self.is_held && self.status == SubscriptionStatus::Active {
            self.status = SubscriptionStatus::Pending;
        }
    }

    /// Applies the scope withdrawals and profile downgrades in `blocking` to a new subscription, except those
    /// that the rank `subscriber` is high enough to undo.
    pub fn inherit_withdrawals(&mut self, api: &Api, blocking: &[Self], subscriber: Rank) {
        let own_id = self.id;
        for other in blocking.iter().filter(|other| other.id != own_id) {
            for (id, by) in other.withdrawn_scopes().filter(|(_, by)| *by > subscriber) {
                let denial = Denial::inherited(by).merged_with(self.denials.scopes.get(&id).copied());
                self.denials.scopes.insert(id, denial);
                if api.scopes.iter().any(|scope| scope.id == id && self.is_granted(scope)) {
                    self.approvals.insert(id, Approval::Rejected);
                }
            }
            if let Some(ProfileDowngrade { profile, denial }) =
                other.lasting_downgrade().filter(|downgrade| downgrade.denial.by > subscriber)
                && let Some(lowered) = api.profile(profile)
            {
                let own = self.denials.profile.and_then(|own| api.profile(own.profile));
                let ceiling = own.filter(|own| !own.allows_more_than(lowered)).unwrap_or(lowered);
                self.lower_to(ceiling.id, Denial::inherited(denial.by));
                if api.profile_of(self).is_some_and(|own| own.allows_more_than(ceiling)) {
                    self.profile = Some(ceiling.id);
                }
            }
        }
    }

    /// For a subscription that is being restarted. Withdrawals that still apply are then inherited again.
    pub fn forget_inherited(&mut self) {
        for (scope, _) in self.denials.scopes.extract_if(.., |_, denial| denial.kind == DenialKind::Inherited)
        {
            self.approvals.remove(&scope);
        }
        self.denials.profile.take_if(|downgrade| downgrade.denial.kind == DenialKind::Inherited);
    }

    /// Restores what was withdrawn. A downgraded profile stays, but the subscriber may choose another.
    pub fn lift_withdrawals(&mut self, by: Rank) -> Result<(), Invalid> {
        ensure(self.rank_to_lift_withdrawals() <= Some(by), "was made by someone above you")?;
        if self.denials.is_unapproved {
            self.status = SubscriptionStatus::Pending;
            self.blocked_by = None;
            self.denials.status = None;
            self.denials.is_unapproved = false;
        } else if self.access_withdrawn_by().is_some() {
            self.force_status(SubscriptionStatus::Active, by);
        }
        for (scope, _) in self.denials.scopes.extract_if(.., |_, denial| denial.is_withdrawal()) {
            self.approvals.remove(&scope);
        }
        self.denials.profile.take_if(|downgrade| downgrade.denial.is_withdrawal());
        Ok(())
    }
}

/// A standing block, with what a manager needs to recognise it.
pub struct Block {
    pub subscription: Subscription,
    /// The application's name. Empty if the name has been erased.
    pub application: Name,
    pub is_application_deleted: bool,
    /// Never includes a project, because only a digest of a blocked project's id is stored.
    pub parties: Vec<Party>,
}

impl Block {
    pub fn accounts(&self) -> impl Iterator<Item = AccountId> {
        self.parties.iter().filter_map(|party| if let Party::Account(id) = party { Some(*id) } else { None })
    }

    pub fn organizations(&self) -> impl Iterator<Item = OrganizationId> {
        self.parties
            .iter()
            .filter_map(|party| if let Party::Organization(id) = party { Some(*id) } else { None })
    }

    pub fn withdrawn_scopes<'a>(&self, api: &'a Api) -> impl Iterator<Item = &'a ScopeName> {
        let find = |(id, _)| api.scopes.iter().find(|scope| scope.id == id);
        self.subscription.withdrawn_scopes().filter_map(find).map(|scope| &scope.name)
    }

    pub fn lowered_profile<'a>(&self, api: &'a Api) -> Option<&'a Name> {
        api.profile(self.subscription.lasting_downgrade()?.profile).map(|profile| &profile.name)
    }
}
