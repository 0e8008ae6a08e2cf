//! An application with its key pairs and subscriptions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::access::Rank;
use super::api::{Api, Profile, Scope};
use super::custom_claims::CustomClaims;
use super::denial::{Denials, Party};
use super::gatekeeper::RedirectUri;
use super::id::TokenId;
use super::id::{
    AccountId, ApiId, ApplicationId, KeyPairId, OrganizationId, ProfileId, ScopeId, SecretId, SubscriptionId,
};
use super::project::ProjectId;
use super::text::{Description, Name, Text, choice_type, ensure, label, secret_type, text_type};
use super::throttle::AddressTag;
use super::time::{Stamps, Timestamp};
use super::token::Digest;
use super::trust::{Trust, Trusted};
use super::validity::Validity;

text_type!(
    /// OAuth's `client_id`. Compared exactly.
    ConsumerKey,
    |raw| {
        let key = label(raw, 255)?;
        ensure(key.chars().all(|c| c.is_ascii_graphic()), "may contain only visible ASCII, without spaces")?;
        Ok(key)
    }
);

secret_type!(
    /// OAuth's `client_secret`. No minimum is set, since people import secrets that are in use.
    ConsumerSecret,
    1..=1024
);

choice_type!(KeyType { Production = "production", Sandbox = "sandbox" });

choice_type!(
    #[derive(Default)]
    TokenFormat {
        #[default]
        Jwt = "jwt",
        Opaque = "opaque",
    }
);

choice_type!(
    /// A generated secret cannot be guessed. An imported one might be.
    SecretOrigin { Generated = "generated", Imported = "imported" }
);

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
    /// What the status amounts to for one type of key.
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
    /// One that needs approval, and has not got it yet.
    pub requested_profile: Option<ProfileId>,
    pub status: SubscriptionStatus,
    pub blocked_by: Option<Rank>,
    pub denials: Denials,
    /// Whether it began under another subscription's block, and has not been approved since.
    pub is_held: bool,
    /// Whoever subscribed, unless that was a manager of the API or the catalog.
    pub maker: Option<AccountId>,
    /// Unsubscribing only sets this, so that a block outlives it.
    pub ended_at: Option<Timestamp>,
    pub approvals: BTreeMap<ScopeId, Approval>,
    pub stamps: Stamps,
}

impl Subscription {
    /// `earlier` is the application's ended subscription to the same API. What it was denied carries over.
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
            Some(profile) if keeps_profile => new.ask_for_profile(api, profile),
            _ => new.profile = profile.map(|profile| profile.id),
        }
        if new.blocked_by.is_none() {
            // Unsubscribing ends the approval of a profile.
            let profile_waits = api.profile_of(&new).is_some_and(|profile| profile.needs_approval);
            if api.needs_approval || profile_waits || new.shut_out_by().is_some() {
                new.status = SubscriptionStatus::Pending;
            } else {
                new.status = SubscriptionStatus::Active;
                new.denials.status = None;
            }
        }
        new
    }

    /// Asking for the profile that it has withdraws any request for another.
    pub fn ask_for_profile(&mut self, api: &Api, profile: &Profile) {
        let undoes_lowering = self.lowering_undone_by(api, profile).is_some();
        if (profile.needs_approval || undoes_lowering) && self.profile != Some(profile.id) {
            self.requested_profile = Some(profile.id);
        } else {
            (self.profile, self.requested_profile) = (Some(profile.id), None);
        }
    }

    pub fn ask_for_scope(&mut self, scope: &Scope) {
        if scope.needs_approval && self.approvals.get(&scope.id) != Some(&Approval::Approved) {
            self.approvals.insert(scope.id, Approval::Pending);
        }
    }

    pub fn is_current(&self) -> bool {
        self.ended_at.is_none()
    }

    /// As far as approval goes. The scope's roles are another matter.
    pub fn is_granted(&self, scope: &Scope) -> bool {
        scope.is_granted_with(self.approvals.get(&scope.id).copied())
    }
}

/// What is kept in memory of a consumer secret: enough to recognise it.
#[derive(Clone, Debug)]
pub struct StoredSecret {
    pub id: SecretId,
    pub origin: SecretOrigin,
    pub digest: Digest,
    pub created_at: Timestamp,
    pub ends_at: Option<Timestamp>,
    /// As it was when this was read. Use is not a change, so a cached copy lags.
    pub last_used_at: Option<Timestamp>,
    pub known_addresses: Vec<AddressTag>,
}

#[derive(Clone, Debug)]
pub struct KeyPair {
    pub id: KeyPairId,
    pub key_type: KeyType,
    pub consumer_key: ConsumerKey,
    /// Oldest first. There are two while a rotation overlaps, and may be none if anyone is trusted.
    pub secrets: Vec<StoredSecret>,
    pub trusted: Vec<Arc<Trusted>>,
    pub test_token: Option<TokenId>,
}

impl KeyPair {
    pub fn live_secrets(&self, now: Timestamp) -> impl Iterator<Item = &StoredSecret> {
        self.secrets.iter().filter(move |secret| secret.ends_at.is_none_or(|end| now < end))
    }

    pub fn current_secret(&self) -> Option<&StoredSecret> {
        self.secrets.last()
    }

    /// All that its tokens may have been obtained with.
    pub fn credentials(&self) -> impl Iterator<Item = SecretId> {
        self.secrets.iter().map(|secret| secret.id).chain(self.trusted.iter().map(|trusted| trusted.id))
    }

    /// The newest secret comes last.
    pub fn live_credentials(&self, now: Timestamp) -> impl Iterator<Item = SecretId> {
        self.trusted.iter().map(|trusted| trusted.id).chain(self.live_secrets(now).map(|secret| secret.id))
    }

    pub fn trust(&self) -> Trust {
        self.trusted.iter().map(|trusted| &trusted.signatory).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Application {
    pub id: ApplicationId,
    /// None where an organization alone owns it. It then holds no role.
    pub owner: Option<AccountId>,
    pub organization: Option<OrganizationId>,
    /// Set if a portal made it. It then holds no role, and its name need not be unique.
    pub project_id: Option<ProjectId>,
    pub name: Name,
    pub description: Description,
    pub redirect_uris: Vec<RedirectUri>,
    pub token_format: TokenFormat,
    pub token_validity: Validity,
    pub token_reuse: bool,
    pub require_dpop: bool,
    pub claims: CustomClaims,
    /// The APIs whose callers' tokens it may introspect.
    pub introspects: BTreeSet<ApiId>,
    pub key_pairs: Vec<KeyPair>,
    pub subscriptions: Vec<Subscription>,
    pub stamps: Stamps,
}

impl Application {
    pub fn new(owner: AccountId, name: Name) -> Self {
        Self { owner: Some(owner), name, token_reuse: true, ..Self::default() }
    }

    /// The application that every account starts with.
    pub fn default_for(owner: AccountId) -> Self {
        Self::new(owner, Name::stored("DefaultApplication".to_owned()))
    }

    /// Resource keys call through it, so it keeps its name and its owner.
    pub fn is_default(&self) -> bool {
        self.project_id.is_none()
            && self.owner.is_some_and(|owner| self.name.key() == Self::default_for(owner).name.key())
    }

    /// Those whom a block on it holds for. A project is its own owner, whoever keeps it.
    pub fn parties(&self) -> Vec<Party> {
        match &self.project_id {
            Some(id) => vec![Party::Project(id.clone())],
            None => self
                .organization
                .map(Party::Organization)
                .into_iter()
                .chain(self.owner.map(Party::Account))
                .collect(),
        }
    }

    /// Unless it has ended.
    pub fn subscription(&self, api: ApiId) -> Option<&Subscription> {
        self.subscriptions.iter().find(|subscription| subscription.api == api && subscription.is_current())
    }

    pub fn key_pair(&self, key_type: KeyType) -> Option<&KeyPair> {
        self.key_pairs.iter().find(|pair| pair.key_type == key_type)
    }

    pub fn key_pair_named(&self, key: &ConsumerKey) -> Option<&KeyPair> {
        self.key_pairs.iter().find(|pair| pair.consumer_key == *key)
    }
}
