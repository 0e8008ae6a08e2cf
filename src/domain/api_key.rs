//! API keys. Each kind opens only its own door.

use super::id::{AccountId, ApiKeyId};
use super::text::{Name, choice_type, secret_type};
use super::time::Timestamp;
use super::token::Digest;

choice_type!(ApiKeyKind {
    Subscription = "subscription",
    Resource = "resource",
    Management = "management",
    Integration = "integration",
});

secret_type!(
    /// A key is found by its value alone, so a short one would be guessed.
    ApiKeySecret,
    16..=255
);

#[derive(Clone, Debug)]
pub struct ApiKey {
    pub id: ApiKeyId,
    pub kind: ApiKeyKind,
    pub name: Name,
    pub owner: Option<AccountId>,
    pub digest: Digest,
    pub expires_at: Option<Timestamp>,
}

impl ApiKey {
    /// It gets its id and its digest when it is saved.
    pub fn new(kind: ApiKeyKind, name: Name, owner: AccountId, now: Timestamp) -> Self {
        Self {
            id: ApiKeyId::default(),
            kind,
            name,
            owner: Some(owner),
            digest: Digest::default(),
            expires_at: kind.default_expiry(now),
        }
    }
}

impl ApiKeyKind {
    /// When a key made at `now` expires, unless its maker asks for something else.
    pub fn default_expiry(self, now: Timestamp) -> Option<Timestamp> {
        (self == Self::Resource).then(|| now + std::time::Duration::from_hours(30 * 24))
    }
}
