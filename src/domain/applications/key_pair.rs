//! An application's consumer key, with its secrets.

use std::sync::Arc;

use super::{Trust, TrustedSigner};
use crate::domain::values::{
    AddressTag, Digest, KeyPairId, SecretId, Timestamp, TokenId, choice_type, ensure, label, secret_type,
    text_type,
};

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
    /// A generated secret cannot be guessed. An imported one might be.
    SecretOrigin { Generated = "generated", Imported = "imported" }
);

/// A consumer secret as held in memory: a digest to verify against, and not the secret itself.
#[derive(Clone, Debug)]
pub struct StoredSecret {
    pub id: SecretId,
    pub origin: SecretOrigin,
    pub digest: Digest,
    pub created_at: Timestamp,
    pub ends_at: Option<Timestamp>,
    /// May be stale in a cached copy, because using a secret does not count as a change to it.
    pub last_used_at: Option<Timestamp>,
    pub known_addresses: Vec<AddressTag>,
}

#[derive(Clone, Debug)]
pub struct KeyPair {
    pub id: KeyPairId,
    pub key_type: KeyType,
    pub consumer_key: ConsumerKey,
    /// Oldest first. There are two during a rotation, and may be none if the key pair has a trusted signer.
    pub secrets: Vec<StoredSecret>,
    pub trusted: Vec<Arc<TrustedSigner>>,
    pub test_token: Option<TokenId>,
}

impl KeyPair {
    pub fn live_secrets(&self, now: Timestamp) -> impl Iterator<Item = &StoredSecret> {
        self.secrets.iter().filter(move |secret| secret.ends_at.is_none_or(|end| now < end))
    }

    pub fn current_secret(&self) -> Option<&StoredSecret> {
        self.secrets.last()
    }

    /// The ids of all the secrets and trusted signers that the key pair's tokens may have been issued to.
    pub fn credentials(&self) -> impl Iterator<Item = SecretId> {
        self.secrets.iter().map(|secret| secret.id).chain(self.trusted.iter().map(|trusted| trusted.id))
    }

    /// The newest secret comes last.
    pub fn live_credentials(&self, now: Timestamp) -> impl Iterator<Item = SecretId> {
        self.trusted.iter().map(|trusted| trusted.id).chain(self.live_secrets(now).map(|secret| secret.id))
    }

    pub fn trust(&self) -> Trust {
        self.trusted.iter().map(|trusted| &trusted.signer).collect()
    }
}
