//! Identifying the caller of an API from its credential.

use std::borrow::Cow;

use super::Gateway;
use crate::domain::accounts::{Account, ApiKeyStatus};
use crate::domain::applications::KeyType;
use crate::domain::gateway::{Credential, Identity};
use crate::domain::values::Invalid;
use crate::store::Result;
use crate::store::accounts::api_keys::GatewayKey;

/// The one credential in a request, and the ways in which it was sent.
pub struct PresentedCredential<'a> {
    pub unverified: Cow<'a, str>,
    pub as_token: bool,
    pub as_key: bool,
    /// Set if the scheme was DPoP: the proof, or the reason why the request has no usable proof.
    pub proof: Option<Result<&'a str, Invalid>>,
}

/// A value in a request that is one of Keyward's API keys.
pub struct KnownKey {
    pub value: String,
    /// False for a key that is revoked or expired, or that manages Keyward.
    pub may_call: bool,
}

impl Gateway {
    /// Tells Keyward's keys from values that are meant for the backend.
    pub async fn known_keys(&self, unverified: Vec<&str>) -> Result<Vec<KnownKey>> {
        let digests = Vec::from_iter(unverified.iter().map(|value| self.store.vault().api_key_digest(value)));
        let mut known = Vec::new();
        for (value, is_key) in unverified.into_iter().zip(self.store.are_api_keys(&digests).await?) {
            if is_key {
                known.push(KnownKey {
                    value: value.to_owned(),
                    may_call: self.identify_key(value).await?.is_some(),
                });
            }
        }
        Ok(known)
    }
    /// None unless the credential is live, and of a kind that may call APIs.
    pub(super) async fn identify(&self, presented: &PresentedCredential<'_>) -> Result<Option<Identity>> {
        if presented.as_token
            && let Some(live) = self.tokens.live_token(&presented.unverified).await?
        {
            return Ok(Some(Identity {
                caller: live.holder.caller,
                credential: Credential::Token(live.token),
            }));
        }
        if presented.as_key { self.identify_key(&presented.unverified).await } else { Ok(None) }
    }

    /// The account that owns the key. None unless the key is a live resource key.
    pub async fn user_of_key(&self, unverified_key: &str) -> Result<Option<Account>> {
        self.store.check_fresh()?;
        Ok(self.identify_key(unverified_key).await?.and_then(|identity| identity.user().cloned()))
    }

    async fn identify_key(&self, unverified_key: &str) -> Result<Option<Identity>> {
        let found = self.store.gateway_key(&self.store.vault().api_key_digest(unverified_key)).await?;
        match found.filter(|found| found.key.status(self.store.now()) == ApiKeyStatus::Active) {
            Some(found) => self.holder_of_key(&found).await,
            None => Ok(None),
        }
    }

    /// Does not check whether the key is revoked or expired. The caller must do that.
    pub(super) async fn holder_of_key(&self, found: &GatewayKey) -> Result<Option<Identity>> {
        // A key deleted with its account, application or API has no feed entry, and may still be cached.
        let Some(application) = self.store.application(found.application).await? else { return Ok(None) };
        let credential = match found.key.subscription {
            Some(id) if application.subscriptions.iter().any(|own| own.id == id) => {
                Credential::SubscriptionKey(id, found.key.digest)
            }
            None if application.owner == found.key.owner => Credential::ResourceKey(found.key.digest),
            _ => return Ok(None),
        };
        let caller = self.tokens.caller(application, KeyType::Production).await?;
        Ok(caller.map(|caller| Identity { caller, credential }))
    }
}
