//! Signing keys, for an administrator.

use std::sync::Arc;
use std::time::Duration;

use super::signing_keys::{self, Activation, KeyStatus, SigningKeyError};
use crate::domain::accounts::Actor;
use crate::domain::tokens::{Algorithm, Kid};
use crate::service::shared::{Error, Input, NO_MODULE, Result, authorize, require_admin, require_password};
use crate::store::Store;

pub struct KeyRotation {
    pub algorithm: Option<Algorithm>,
    pub at_once: bool,
}

/// Lets an administrator rotate and retire signing keys.
pub struct SigningKeyService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) publish_delay: Duration,
}

impl SigningKeyService {
    /// Oldest first.
    pub fn list(&self, actor: &Actor) -> Result<Vec<KeyStatus>> {
        require_admin(actor).map(|()| signing_keys::list(&self.store))
    }

    pub async fn rotate(&self, actor: &Actor, Input(rotation, validator): Input<KeyRotation>) -> Result<()> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        validator.finish()?;
        let start = if rotation.at_once { Activation::Now } else { Activation::After(self.publish_delay) };
        Ok(signing_keys::rotate(tx, rotation.algorithm, start).await.map(drop)?)
    }

    pub async fn retire(&self, actor: &Actor, kid: &Kid) -> Result<()> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        signing_keys::retire(tx, kid).await.map(drop).map_err(|error| match error {
            SigningKeyError::Unknown(_) => Error::not_found("signing key"),
            SigningKeyError::Unavailable(cause) => cause.into(),
        })
    }
}
