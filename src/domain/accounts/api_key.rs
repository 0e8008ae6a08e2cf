//! API keys. Each kind is accepted only by the interface that it is meant for.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Module, Rank, Roles};
use crate::domain::projects::{ProviderKeyState, VerbatimText};
use crate::domain::values::{
    AccountId, ApiId, ApiKeyId, Digest, Invalid, Name, OrganizationId, SubscriptionId, Timestamp, Timestamps,
    choice_type, ensure, secret_type, stored,
};

const RESOURCE_KEY_LIFE: Duration = Duration::from_hours(30 * 24);
const LONGEST_RESOURCE_KEY_LIFE: Duration = Duration::from_hours(180 * 24);

choice_type!(ApiKeyKind {
    Subscription = "subscription",
    Resource = "resource",
    Management = "management",
    Integration = "integration",
});

choice_type!(ApiKeyStatus { Active = "active", Expired = "expired", Revoked = "revoked" });

secret_type!(
    /// A key is looked up by its value alone, so it must be too long to guess.
    ApiKeySecret,
    KEY_LENGTHS
);

/// In characters.
pub const KEY_LENGTHS: RangeInclusive<usize> = 16..=255;

/// What an integration key may do inside its organization.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permissions {
    #[serde(deserialize_with = "stored::unchecked")]
    pub roles: Roles,
    pub modules: BTreeSet<Module>,
    /// None means all of the organization's APIs.
    pub sites: Option<BTreeSet<ApiId>>,
}

#[derive(Clone, Debug)]
pub struct ApiKey {
    pub id: ApiKeyId,
    pub kind: ApiKeyKind,
    pub name: Name,
    /// For an integration key, the account that created the key. None for a subscription key.
    pub owner: Option<AccountId>,
    pub integration: Option<(OrganizationId, Permissions)>,
    pub subscription: Option<SubscriptionId>,
    pub note: VerbatimText,
    /// Set on a key that the API's provider made.
    pub at_provider: Option<ProviderKeyState>,
    pub digest: Digest,
    pub expires_at: Option<Timestamp>,
    /// Whether a rotation set `expires_at`. If so, the key's open streams are also closed at that time.
    pub is_replaced: bool,
    pub revoked: Option<(Timestamp, Rank)>,
    pub timestamps: Timestamps,
}

impl ApiKey {
    /// The id and the digest are placeholders until the key is saved.
    pub fn new(kind: ApiKeyKind, name: Name, owner: Option<AccountId>, now: Timestamp) -> Self {
        Self {
            id: ApiKeyId::default(),
            kind,
            name,
            owner,
            integration: None,
            subscription: None,
            note: VerbatimText::default(),
            at_provider: None,
            digest: Digest::default(),
            expires_at: kind.default_expiry(now),
            is_replaced: false,
            revoked: None,
            timestamps: Timestamps::default(),
        }
    }

    pub fn for_subscription(subscription: SubscriptionId, now: Timestamp) -> Self {
        Self {
            subscription: Some(subscription),
            ..Self::new(ApiKeyKind::Subscription, Name::default(), None, now)
        }
    }

    pub fn status(&self, now: Timestamp) -> ApiKeyStatus {
        match (self.revoked, self.expires_at) {
            (Some(_), _) => ApiKeyStatus::Revoked,
            (None, Some(end)) if end <= now => ApiKeyStatus::Expired,
            _ => ApiKeyStatus::Active,
        }
    }

    /// The expiry for a replacement created at `now`: the kind's default lifetime, or else this key's.
    pub fn fresh_expiry(&self, now: Timestamp) -> Option<Timestamp> {
        self.kind
            .default_expiry(now)
            .or(self.expires_at.map(|end| (now + end.since(self.timestamps.created_at)).min(Timestamp::LAST)))
    }

    /// Revoking a second time never lowers the rank needed to restore the key.
    pub fn revoke(&mut self, by: Rank, now: Timestamp) {
        self.revoked = Some(self.revoked.map_or((now, by), |(at, earlier)| (at, earlier.max(by))));
    }

    pub fn may_be_restored_by(&self, rank: Rank) -> bool {
        self.revoked.is_none_or(|(_, by)| rank >= by)
    }
}

impl ApiKeyKind {
    /// When a key created at `now` expires, unless its creator chooses another time.
    pub fn default_expiry(self, now: Timestamp) -> Option<Timestamp> {
        (self == Self::Resource).then(|| now + RESOURCE_KEY_LIFE)
    }

    pub fn check_expiry(self, expiry: Option<Timestamp>, now: Timestamp) -> Result<(), Invalid> {
        ensure(expiry.is_none_or(|end| end > now), "must be in the future")?;
        ensure(expiry.is_none_or(|end| end <= Timestamp::LAST), "must end before the year 10000")?;
        let near = expiry.is_some_and(|end| end <= now + LONGEST_RESOURCE_KEY_LIFE);
        ensure(near || self != Self::Resource, "must be at most 180 days from now, for a resource key")
    }

    /// Whether keys of this kind manage Keyward, as opposed to calling APIs.
    pub fn manages(self) -> bool {
        matches!(self, Self::Management | Self::Integration)
    }

    /// Whether keys of this kind belong only to an account, and not to a subscription or an organization.
    pub fn is_personal(self) -> bool {
        matches!(self, Self::Management | Self::Resource)
    }
}
