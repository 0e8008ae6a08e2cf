//! Making key pairs, and showing them again.

use crate::crypto::random;
use crate::domain::accounts::Username;
use crate::domain::applications::{ConsumerKey, ConsumerSecret, KeyType, SecretOrigin, Trust};
use crate::domain::values::{ApplicationId, Name, Secret, Text};
use crate::service::{Operator, Unavailable};
use crate::store::{Result, View};

pub struct RevealedPair {
    pub key_type: KeyType,
    pub consumer_key: ConsumerKey,
    pub consumer_secret: Option<ConsumerSecret>,
}

#[derive(Debug, thiserror::Error)]
pub enum RevealError {
    #[error("there is no account \"{0}\"")]
    NoAccount(Username),
    #[error("{0} has no application \"{1}\"")]
    NoApplication(Username, Name),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

pub fn generate_key() -> Result<ConsumerKey> {
    Ok(ConsumerKey::stored(random::alphanumeric(24)?))
}

/// Has 238 bits of entropy, so a fast digest is enough to protect it in storage.
pub fn generate_secret<S: Secret>() -> Result<S> {
    Ok(S::new(random::alphanumeric(40)?))
}

pub fn generate_consumer_secret() -> Result<(ConsumerSecret, SecretOrigin)> {
    Ok((generate_secret()?, SecretOrigin::Generated))
}

/// None unless a key pair with this trust needs a secret and has none.
pub fn generate_missing_secret(
    trust: &Trust,
    has_secret: bool,
) -> Result<Option<(ConsumerSecret, SecretOrigin)>> {
    trust.needs_new_secret(has_secret).then(generate_consumer_secret).transpose()
}

impl Operator {
    /// The application's key pairs with their secrets, production first. For the command line only.
    pub async fn reveal_key_pairs(
        &self,
        owner: &Username,
        name: &Name,
    ) -> Result<Vec<RevealedPair>, RevealError> {
        let view = self.store.view().await?;
        let account =
            view.account_named(owner).await?.ok_or_else(|| RevealError::NoAccount(owner.clone()))?;
        let application = view.application_named(account.id, name).await?;
        Ok(reveal(&view, application.ok_or_else(|| RevealError::NoApplication(owner.clone(), name.clone()))?)
            .await?)
    }
}

async fn reveal(view: &View<'_>, application: ApplicationId) -> Result<Vec<RevealedPair>> {
    let mut revealed = Vec::new();
    for pair in view.application(application).await?.map(|found| found.key_pairs).unwrap_or_default() {
        let consumer_secret = view.reveal_secret(&pair).await?.map(|(secret, _)| secret);
        revealed.push(RevealedPair {
            key_type: pair.key_type,
            consumer_key: pair.consumer_key,
            consumer_secret,
        });
    }
    revealed.sort_by_key(|pair| pair.key_type);
    Ok(revealed)
}
