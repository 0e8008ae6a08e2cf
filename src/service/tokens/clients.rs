//! Authenticating a client by its consumer key and secret.

use std::sync::Arc;
use std::time::Duration;

use super::TokenService;
use crate::crypto::vault::DigestKind;
use crate::domain::applications::{Application, ConsumerKey, ConsumerSecret, KeyPair, KeyType};
use crate::domain::subscriptions::{Caller, Entitlements};
use crate::domain::values::{ClientAddress, Invalid, KeyPairId, Secret, SecretId, Text};
use crate::service::Unavailable;
use crate::store::Result;

/// A consumer key and secret as received, not yet verified.
#[derive(Debug)]
pub struct ClientCredentials {
    pub unverified_key: String,
    pub unverified_secret: ConsumerSecret,
}

/// A usable key pair, and the secret or trusted signer that authenticated it.
pub struct AuthenticatedClient {
    pub caller: Caller,
    pub consumer_key: ConsumerKey,
    pub key_pair: KeyPairId,
    pub secret: SecretId,
}

#[derive(Debug)]
pub enum AuthError {
    /// Covers both an unknown key and a wrong secret, so that callers cannot probe for valid keys.
    Rejected,
    BadAssertion(Invalid),
    Throttled(Duration),
    Unavailable(Unavailable),
}

impl From<Unavailable> for AuthError {
    fn from(error: Unavailable) -> Self {
        Self::Unavailable(error)
    }
}

impl From<Invalid> for AuthError {
    fn from(reason: Invalid) -> Self {
        Self::BadAssertion(reason)
    }
}

impl TokenService {
    /// `decodings` are the possible decodings of one request's credentials. They count as one attempt.
    pub async fn authenticate(
        &self,
        decodings: &[ClientCredentials],
        address: ClientAddress,
    ) -> Result<AuthenticatedClient, AuthError> {
        self.store.check_fresh()?;
        let now = self.store.now();
        for credentials in decodings {
            let Ok(key) = credentials.unverified_key.parse::<ConsumerKey>() else { continue };
            let digest =
                self.store.vault().secret_digest(key.as_str(), credentials.unverified_secret.expose());
            let Some(application) = self.store.application_with_key(&key).await? else { continue };
            let Some(pair) = application.key_pair_named(&key) else { continue };
            let Some(secret) = pair.live_secrets(now).find(|secret| secret.digest.matches(&digest)) else {
                continue;
            };
            if let Some(client) = self.client(&application, pair, secret.id).await? {
                let wait = self
                    .secret_guard
                    .record_success_or_throttle(self.store.vault(), secret, address, now)
                    .await?;
                return wait.map_or(Ok(client), |wait| Err(AuthError::Throttled(wait)));
            }
        }
        let sent =
            decodings.iter().flat_map(|read| [read.unverified_key.as_str(), read.unverified_secret.expose()]);
        let guess = self.store.vault().digest(DigestKind::Guess, sent).fingerprint();
        let wait = Box::pin(self.secret_guard.record_wrong_secret(guess, address)).await?;
        Err(wait.map_or(AuthError::Rejected, AuthError::Throttled))
    }

    pub async fn client(
        &self,
        application: &Arc<Application>,
        pair: &KeyPair,
        secret: SecretId,
    ) -> Result<Option<AuthenticatedClient>> {
        let caller = self.caller(application.clone(), pair.key_type).await?;
        Ok(caller.map(|caller| AuthenticatedClient {
            caller,
            consumer_key: pair.consumer_key.clone(),
            key_pair: pair.id,
            secret,
        }))
    }

    /// None if the application's owner is disabled.
    pub async fn caller(&self, application: Arc<Application>, key_type: KeyType) -> Result<Option<Caller>> {
        let mut owner = None;
        if let Some(id) = application.owner {
            owner = self.store.account(id).await?.filter(|account| !account.disabled);
            if owner.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(Caller { application, owner, key_type }))
    }

    pub async fn entitlements<'a>(&self, caller: &'a Caller) -> Result<Entitlements<'a>> {
        let mut active = Vec::new();
        for subscription in &caller.application.subscriptions {
            if caller.is_active(subscription)
                && let Some(api) = self.store.api(subscription.api).await?
            {
                active.push((subscription, api));
            }
        }
        Ok(Entitlements { caller, active })
    }
}

impl AuthenticatedClient {
    /// The ids of all secrets and trusted signers of the client's key pair.
    pub fn credentials(&self) -> Vec<SecretId> {
        let pair = self.caller.application.key_pair(self.caller.key_type);
        pair.into_iter().flat_map(KeyPair::credentials).collect()
    }
}
