//! Which signing key signs, and which are only published.

use crate::domain::values::{SigningKeyId, Timestamp, choice_type, label, text_type};

choice_type!(
    #[derive(Default)]
    Algorithm {
        #[default]
        Rs256 = "RS256",
        Es256 = "ES256",
        EdDsa = "EdDSA",
    }
);

text_type!(Kid, |raw| label(raw, 200));

choice_type!(KeyState {
    /// Published ahead of use, so that validators have the key before it signs.
    Pending = "pending",
    Active = "active",
    /// No longer signs, but stays published while a token that it signed may be valid.
    Superseded = "superseded",
    /// Unpublished, and its tokens are revoked.
    Retired = "retired",
});

#[derive(Clone, Debug)]
pub struct SigningKey {
    pub id: SigningKeyId,
    pub kid: Kid,
    pub algorithm: Algorithm,
    pub created_at: Timestamp,
    /// None means that the key signs immediately, regardless of a node's clock.
    pub signs_from: Option<Timestamp>,
    pub retired_at: Option<Timestamp>,
}

impl SigningKey {
    pub fn is_published(&self) -> bool {
        self.retired_at.is_none()
    }

    pub fn starts_at(&self) -> Timestamp {
        self.signs_from.unwrap_or(self.created_at)
    }
}

/// Every signing key, oldest first.
#[derive(Clone, Debug, Default)]
pub struct KeySchedule(pub Vec<SigningKey>);

impl KeySchedule {
    pub fn published(&self) -> impl DoubleEndedIterator<Item = &SigningKey> {
        self.0.iter().filter(|key| key.is_published())
    }

    /// The newest published key that has started. If the clock is before every start, the oldest.
    pub fn active(&self, now: Timestamp) -> Option<&SigningKey> {
        let started = self.published().rfind(|key| key.signs_from.is_none_or(|start| start <= now));
        started.or_else(|| self.published().next())
    }

    pub fn state(&self, key: &SigningKey, now: Timestamp) -> KeyState {
        match self.active(now).map(|active| key.id.cmp(&active.id)) {
            _ if !key.is_published() => KeyState::Retired,
            Some(std::cmp::Ordering::Less) => KeyState::Superseded,
            Some(std::cmp::Ordering::Equal) => KeyState::Active,
            _ => KeyState::Pending,
        }
    }

    /// When the key stopped signing, at the latest.
    pub fn idle_since(&self, key: &SigningKey, now: Timestamp) -> Option<Timestamp> {
        match self.state(key, now) {
            KeyState::Retired => key.retired_at,
            KeyState::Superseded => self.active(now).map(SigningKey::starts_at),
            KeyState::Pending | KeyState::Active => None,
        }
    }
}
