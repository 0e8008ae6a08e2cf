//! An application's subscription to an API.

use std::collections::BTreeMap;

use super::{Denials, ProfileDowngrade};
use crate::domain::accounts::Rank;
use crate::domain::apis::{Api, Profile, Scope};
use crate::domain::applications::KeyType;
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, ProfileId, ScopeId, SubscriptionId, Timestamp, Timestamps, choice_type,
};

choice_type!(
    #[derive(Default)]
    SubscriptionStatus {
        #[default]
        Active = "active",
        Pending = "pending",
        Rejected = "rejected",
        Blocked = "blocked",
        ProductionBlocked = "production_blocked",
    }
);

impl SubscriptionStatus {
    /// The effective status for one key type.
    pub fn for_key(self, key_type: KeyType) -> Self {
        match (self, key_type) {
            (Self::ProductionBlocked, KeyType::Production) => Self::Blocked,
            (Self::ProductionBlocked, KeyType::Sandbox) => Self::Active,
            (status, _) => status,
        }
    }
}

choice_type!(Approval { Pending = "pending", Approved = "approved", Rejected = "rejected" });

#[derive(Clone, Debug, Default)]
pub struct Subscription {
    pub id: SubscriptionId,
    pub application: ApplicationId,
    pub api: ApiId,
    /// None only while the API has no profile.
    pub profile: Option<ProfileId>,
    /// A profile that the subscriber has requested and that is waiting for approval.
    pub requested_profile: Option<ProfileId>,
    pub status: SubscriptionStatus,
    pub blocked_by: Option<Rank>,
    pub denials: Denials,
    /// Whether the subscription began under another subscription's block, and has not been approved since.
    pub is_held: bool,
    /// The account that subscribed. None if a manager of the API or the catalog created the subscription.
    pub maker: Option<AccountId>,
    /// Unsubscribing sets this and keeps the record, so that a block outlives the subscription.
    pub ended_at: Option<Timestamp>,
    pub approvals: BTreeMap<ScopeId, Approval>,
    pub timestamps: Timestamps,
}

impl Subscription {
    /// `earlier` is the application's ended subscription to the same API, whose denials carry over.
    pub fn begin(
        application: ApplicationId,
        api: &Api,
        profile: Option<&Profile>,
        earlier: Option<&Self>,
    ) -> Self {
        let mut earlier = earlier.cloned().unwrap_or_default();
        earlier.forget_inherited();
        let keeps_profile = earlier.blocked_by.is_some() || earlier.denials.profile.is_some();
        let mut new = Self { application, api: api.id, requested_profile: None, ended_at: None, ..earlier };
        match profile {
            Some(profile) if keeps_profile => new.request_profile(api, profile),
            _ => new.profile = profile.map(|profile| profile.id),
        }
        if new.blocked_by.is_none() {
            // A profile's approval ends on unsubscribing, so the profile must be approved again.
            let profile_waits = api.profile_of(&new).is_some_and(|profile| profile.needs_approval);
            if api.needs_approval || profile_waits || new.access_withdrawn_by().is_some() {
                new.status = SubscriptionStatus::Pending;
            } else {
                new.status = SubscriptionStatus::Active;
                new.denials.status = None;
            }
        }
        new
    }

    /// What is kept of the subscription once it has ended.
    pub fn ended(&self, now: Timestamp) -> Self {
        let mut ended = Self { ended_at: Some(now), requested_profile: None, ..self.clone() };
        ended.approvals.retain(|_, approval| *approval == Approval::Rejected);
        ended
    }

    /// The same subscription to `copy`, a new version that has the scopes and profiles of `api` in their order.
    pub fn in_version(&self, api: &Api, copy: &Api) -> Self {
        let scope = |id| Some(api.scopes.iter().zip(&copy.scopes).find(|(old, _)| old.id == id)?.1.id);
        let profile = |id| Some(api.profiles.iter().zip(&copy.profiles).find(|(old, _)| old.id == id)?.1.id);
        let downgrade =
            |old: ProfileDowngrade| Some(ProfileDowngrade { profile: profile(old.profile)?, ..old });
        Self {
            id: SubscriptionId::default(),
            api: copy.id,
            profile: self.profile.and_then(profile),
            requested_profile: self.requested_profile.and_then(profile),
            approvals: self
                .approvals
                .iter()
                .filter_map(|(id, approval)| Some((scope(*id)?, *approval)))
                .collect(),
            denials: Denials {
                profile: self.denials.profile.and_then(downgrade),
                scopes: self
                    .denials
                    .scopes
                    .iter()
                    .filter_map(|(id, denial)| Some((scope(*id)?, *denial)))
                    .collect(),
                ..self.denials
            },
            ..*self
        }
    }

    /// Requesting the current profile cancels any pending request for another profile.
    pub fn request_profile(&mut self, api: &Api, profile: &Profile) {
        let undoes_downgrade = self.downgrade_undone_by(api, profile).is_some();
        if (profile.needs_approval || undoes_downgrade) && self.profile != Some(profile.id) {
            self.requested_profile = Some(profile.id);
        } else {
            self.profile = Some(profile.id);
            self.requested_profile = None;
        }
    }

    pub fn request_scope(&mut self, scope: &Scope) {
        if scope.needs_approval && self.approvals.get(&scope.id) != Some(&Approval::Approved) {
            self.approvals.insert(scope.id, Approval::Pending);
        }
    }

    pub fn is_current(&self) -> bool {
        self.ended_at.is_none()
    }

    /// Checks approval only, and not the roles that the scope requires.
    pub fn is_granted(&self, scope: &Scope) -> bool {
        scope.is_granted_with(self.approvals.get(&scope.id).copied())
    }
}
