//! What an API's managers have denied a subscription, and who may undo it.
//!
//! Every denial records its rank, and nobody of a lower rank can undo it. A withdrawal also stands: it
//! outlives the subscription and its application, and holds for the next subscription of the same owner
//! or maker, until a manager lifts it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::access::Rank;
use super::api::{Api, Profile, Scope};
use super::application::{Approval, KeyType, Subscription, SubscriptionStatus};
use super::id::{AccountId, OrganizationId, ScopeId};
use super::project::ProjectId;
use super::scope::ScopeName;
use super::text::{Invalid, Name, ensure};

/// Whom a standing block or a shared quota is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Party {
    Account(AccountId),
    Organization(OrganizationId),
    Project(ProjectId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Denial {
    pub by: Rank,
    /// Whether it took away something that a new subscription could get again without approval.
    pub is_withdrawal: bool,
}

impl Denial {
    pub fn withdrawal(by: Rank) -> Self {
        Self { by, is_withdrawal: true }
    }

    /// Denying again never weakens what was there.
    fn on_top_of(self, earlier: Option<Self>) -> Self {
        earlier.map_or(self, |earlier| Self {
            by: self.by.max(earlier.by),
            is_withdrawal: self.is_withdrawal || earlier.is_withdrawal,
        })
    }
}

fn may_undo(denial: Option<Denial>, rank: Rank) -> bool {
    denial.is_none_or(|denial| rank >= denial.by)
}

fn rank_of_withdrawal(denial: Option<Denial>) -> Option<Rank> {
    denial.filter(|denial| denial.is_withdrawal).map(|denial| denial.by)
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Denials {
    /// For `pending` and `rejected`. A block has its rank in [`Subscription::blocked_by`].
    pub status: Option<Denial>,
    /// Set after a move to a profile with lower limits.
    pub profile: Option<Denial>,
    pub scopes: BTreeMap<ScopeId, Denial>,
}

impl Subscription {
    fn status_denial(&self) -> Option<Denial> {
        self.blocked_by.map(Denial::withdrawal).or(self.denials.status)
    }

    /// The rank of whoever blocked it, or set it to `pending` or `rejected` while it was active.
    pub fn shut_out_by(&self) -> Option<Rank> {
        rank_of_withdrawal(self.status_denial())
    }

    pub fn profile_lowered_by(&self) -> Option<Rank> {
        rank_of_withdrawal(self.denials.profile)
    }

    pub fn withdrawn_scopes(&self) -> impl Iterator<Item = (ScopeId, Rank)> {
        self.denials
            .scopes
            .iter()
            .filter_map(|(scope, denial)| Some((*scope, rank_of_withdrawal(Some(*denial))?)))
    }

    /// The rank that it takes to lift all of its withdrawals. None if nothing stands.
    pub fn standing_rank(&self) -> Option<Rank> {
        let scopes = self.withdrawn_scopes().map(|(_, rank)| rank);
        scopes.chain(self.shut_out_by()).chain(self.profile_lowered_by()).max()
    }

    /// Whether either type of key can call.
    pub fn is_open(&self) -> bool {
        self.status.for_key(KeyType::Sandbox) == SubscriptionStatus::Active
    }

    /// A lower rank may state the status that it has, which changes nothing.
    pub fn set_status(&mut self, status: SubscriptionStatus, by: Rank) -> Result<(), Invalid> {
        if !may_undo(self.status_denial(), by) {
            let verb = if self.blocked_by.is_some() { "blocked" } else { "decided" };
            return ensure(status == self.status, format!("was {verb} by someone above you"));
        }
        self.force_status(status, by);
        Ok(())
    }

    /// For the catalog and for an API's provider, which have their own rules on when.
    pub fn force_status(&mut self, status: SubscriptionStatus, by: Rank) {
        let is_withdrawal = self.is_open() || self.shut_out_by().is_some();
        self.status = status;
        self.blocked_by = None;
        self.denials.status = None;
        match status {
            SubscriptionStatus::Blocked | SubscriptionStatus::ProductionBlocked => self.blocked_by = Some(by),
            SubscriptionStatus::Rejected => self.denials.status = Some(Denial { by, is_withdrawal }),
            SubscriptionStatus::Pending => {
                self.denials.status = is_withdrawal.then_some(Denial::withdrawal(by))
            }
            SubscriptionStatus::Active => {}
        }
        self.is_held &= !self.is_open();
    }

    /// It also settles any request for another profile.
    pub fn set_profile(&mut self, api: &Api, profile: &Profile, by: Rank) -> Result<(), Invalid> {
        let current = api.profile_of(self);
        if current.is_some_and(|current| profile.allows_more_than(current)) {
            ensure(may_undo(self.denials.profile, by), "was lowered by someone above you")?;
            self.denials.profile = None;
        } else if current.is_some_and(|current| current.allows_more_than(profile)) {
            let is_withdrawal =
                api.profiles.iter().any(|other| !other.needs_approval && other.allows_more_than(profile));
            self.denials.profile = Some(Denial { by, is_withdrawal }.on_top_of(self.denials.profile));
        }
        self.profile = Some(profile.id);
        self.requested_profile = None;
        Ok(())
    }

    pub fn set_approval(&mut self, scope: &Scope, approval: Approval, by: Rank) -> Result<(), Invalid> {
        let earlier = self.denials.scopes.get(&scope.id).copied();
        if scope.is_granted_with(Some(approval)) {
            ensure(may_undo(earlier, by), "was denied by someone above you")?;
            self.denials.scopes.remove(&scope.id);
        } else if approval == Approval::Rejected || self.is_granted(scope) {
            let denial = Denial { by, is_withdrawal: !scope.needs_approval };
            self.denials.scopes.insert(scope.id, denial.on_top_of(earlier));
        }
        self.approvals.insert(scope.id, approval);
        Ok(())
    }

    /// For a new subscription. `standing` are those of its owner and its maker to the same API.
    pub fn hold_if_blocked(&mut self, standing: &[Self]) {
        self.is_held = standing.iter().any(|other| other.id != self.id && other.shut_out_by().is_some());
        if self.is_held && self.status == SubscriptionStatus::Active {
            self.status = SubscriptionStatus::Pending;
        }
    }

    /// In the same way, it starts without the scopes and the limits that were withdrawn from those.
    pub fn inherit_withdrawals(&mut self, api: &Api, standing: &[Self]) {
        let own_id = self.id;
        for other in standing.iter().filter(|other| other.id != own_id) {
            for (id, by) in other.withdrawn_scopes() {
                if let Some(scope) = api.scopes.iter().find(|scope| scope.id == id) {
                    let _ = self.set_approval(scope, Approval::Rejected, by);
                }
            }
            if let Some((by, lowered)) = other.profile_lowered_by().zip(api.profile_of(other))
                && api.profile_of(self).is_some_and(|own| own.allows_more_than(lowered))
            {
                self.profile = Some(lowered.id);
                self.denials.profile = Some(Denial::withdrawal(by).on_top_of(self.denials.profile));
            }
        }
    }

    /// Gives back what was withdrawn. A lowered profile stays, and the subscriber may choose again.
    pub fn lift_withdrawals(&mut self, by: Rank) -> Result<(), Invalid> {
        ensure(self.standing_rank() <= Some(by), "was made by someone above you")?;
        if self.shut_out_by().is_some() {
            self.force_status(SubscriptionStatus::Active, by);
        }
        for (scope, _) in self.denials.scopes.extract_if(.., |_, denial| denial.is_withdrawal) {
            self.approvals.remove(&scope);
        }
        self.denials.profile.take_if(|denial| denial.is_withdrawal);
        Ok(())
    }
}

/// A standing block, with what a manager needs to recognise it.
pub struct Block {
    pub subscription: Subscription,
    /// Empty if it has been erased.
    pub application: Name,
    pub is_application_deleted: bool,
    /// A project is not among them, since only a digest of its id is kept.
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
        self.subscription
            .profile_lowered_by()
            .and(api.profile_of(&self.subscription))
            .map(|profile| &profile.name)
    }
}
