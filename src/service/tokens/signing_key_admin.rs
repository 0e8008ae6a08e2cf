//! Signing keys, for an administrator.

use super::signing_keys::{self, KeyStatus, SigningKeyError, Start};
use crate::domain::tokens::signing::{Algorithm, Kid};
use crate::service::shared::error::{Error, Result};
use crate::service::shared::input::Input;
use crate::service::shared::{Management, PERSONAL, Visitor, require_admin, require_password};

pub struct KeyRotation {
    pub algorithm: Option<Algorithm>,
    pub at_once: bool,
}

impl Management {
    /// Oldest first.
    pub fn signing_keys(&self, actor: &Visitor) -> Result<Vec<KeyStatus>> {
        require_admin(actor).map(|()| signing_keys::list(&self.store))
    }

    pub async fn rotate_signing_key(
        &self,
        actor: &Visitor,
        Input(rotation, review): Input<KeyRotation>,
    ) -> Result<()> {
        let tx = self.change(actor, PERSONAL).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        review.finish()?;
        let start = if rotation.at_once { Start::Now } else { Start::After(self.options.key_publish_delay) };
        Ok(signing_keys::rotate(tx, rotation.algorithm, start).await.map(drop)?)
    }

    pub async fn retire_signing_key(&self, actor: &Visitor, kid: &Kid) -> Result<()> {
        let tx = self.change(actor, PERSONAL).await?;
        require_admin(actor).and_then(|()| require_password(actor))?;
        signing_keys::retire(tx, kid).await.map(drop).map_err(|error| match error {
            SigningKeyError::Unknown(_) => Error::not_found("signing key"),
            SigningKeyError::Unavailable(cause) => cause.into(),
        })
    }
}
