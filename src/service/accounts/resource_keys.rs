//! Resource keys, for interfaces that identify a key by its secret value instead of an id.

use std::time::Duration;

use super::api_keys::{ApiKeyService, Expiry, renew, write};
use crate::domain::accounts::{
    Account, Actor, ApiKey, ApiKeyKind, ApiKeySecret, ApiKeyStatus, Rank, Username,
};
use crate::domain::values::{AccountId, Name, Secret, Text, Timestamp};
use crate::service::shared::{Error, NO_MODULE, Result, UpdateMode, Validator, authorize};
use crate::store::View;

const GRACE: Duration = Duration::from_hours(3 * 24);

/// Identifies a key by its owner and its value. With no `account`, the owner is the actor.
pub struct KeyReference {
    pub account: Option<AccountId>,
    pub unverified_key: ApiKeySecret,
}

pub struct ResourceKey {
    pub username: Username,
    pub key: ApiKey,
    pub secret: ApiKeySecret,
}

impl ApiKeyService {
    /// Whether a refused management key was refused only because it has expired.
    pub async fn is_expired_management_key(&self, unverified_key: &str) -> Result<bool> {
        let view = self.store.view().await?;
        let key = view.api_key_with_digest(&view.vault().api_key_digest(unverified_key)).await?;
        let key = key.filter(|key| {
            key.kind == ApiKeyKind::Management && key.status(view.now()) == ApiKeyStatus::Expired
        });
        Ok(view.accounts(key.and_then(|key| key.owner).as_slice()).await?.iter().any(|owner| !owner.disabled))
    }

    /// Lists the keys oldest first, including expired and revoked ones.
    pub async fn list_resource_keys(
        &self,
        actor: &Actor,
        account: Option<AccountId>,
    ) -> Result<(Username, Vec<ApiKeySecret>)> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        let holder = holder(&view, actor, account).await?;
        Ok((holder.username, view.resource_keys_of(holder.id).await?))
    }

    pub async fn get_resource_key(&self, actor: &Actor, claim: KeyReference) -> Result<ResourceKey> {
        Ok(find_resource_key(&authorize::begin_read(&self.store, actor, NO_MODULE).await?, actor, claim)
            .await?
            .0)
    }

    pub async fn create_resource_key(
        &self,
        actor: &Actor,
        account: Option<AccountId>,
        expiry: Option<Timestamp>,
        is_revoked: bool,
    ) -> Result<ResourceKey> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let holder = holder(&tx, actor, account).await?;
        let mut key = ApiKey::new(
            ApiKeyKind::Resource,
            Name::stored("Resource key".to_owned()),
            Some(holder.id),
            tx.now(),
        );
        renew(&mut key, at(expiry), Validator::new(UpdateMode::Patch, Vec::new()), tx.now())?;
        if is_revoked {
            key.revoke(actor.authority.rank_over_key(&key).ok_or_else(refused)?, tx.now());
        }
        let (key, secret) = self.add_api_key(tx, actor, key).await?;
        Ok(ResourceKey { username: holder.username, key: key.map(|key, _| key), secret })
    }

    /// A revoked key gets its new expiry, and stays revoked.
    pub async fn renew_resource_key(
        &self,
        actor: &Actor,
        claim: KeyReference,
        expiry: Option<Timestamp>,
    ) -> Result<ResourceKey> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut held, _) = find_resource_key(&tx, actor, claim).await?;
        let changed =
            renew(&mut held.key, at(expiry), Validator::new(UpdateMode::Patch, Vec::new()), tx.now())?;
        write(&mut tx, &mut held.key, &changed).await?;
        tx.commit().await?;
        Ok(held)
    }

    pub async fn set_resource_key_revoked(
        &self,
        actor: &Actor,
        claim: KeyReference,
        is_revoked: bool,
    ) -> Result<ResourceKey> {
        let held = self.get_resource_key(actor, claim).await?;
        let key = if is_revoked {
            self.revoke(actor, held.key.id).await
        } else {
            self.restore(actor, held.key.id).await
        };
        Ok(ResourceKey { key: key?.map(|key, _| key), ..held })
    }

    /// Returns the old key and the new. With `with_grace`, an active old key works for three more days.
    pub async fn rotate_resource_key(
        &self,
        actor: &Actor,
        claim: KeyReference,
        with_grace: bool,
    ) -> Result<[ResourceKey; 2]> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut old, rank) = find_resource_key(&tx, actor, claim).await?;
        let now = tx.now();
        let field = if with_grace && old.key.status(now) == ApiKeyStatus::Active {
            old.key.expires_at = Some(now + GRACE);
            old.key.is_replaced = true;
            "expires_at"
        } else {
            old.key.revoke(rank, now);
            "revoked"
        };
        write(&mut tx, &mut old.key, &[field]).await?;
        let successor = ApiKey::new(ApiKeyKind::Resource, old.key.name.clone(), old.key.owner, now);
        let (key, secret) = self.add_api_key(tx, actor, successor).await?;
        let new = ResourceKey { username: old.username.clone(), key: key.map(|key, _| key), secret };
        Ok([old, new])
    }
}

fn at(expiry: Option<Timestamp>) -> Expiry {
    Expiry { expires_at: expiry.map(Some), validity: None }
}

/// The same error for every case, so that a caller cannot probe for keys or accounts.
fn refused() -> Error {
    Error::forbidden("there is no such key or account, or it is not yours")
}

async fn holder(view: &View<'_>, actor: &Actor, account: Option<AccountId>) -> Result<Account> {
    let id = account.unwrap_or(actor.account.id);
    view.account(id).await?.filter(|_| id == actor.account.id || actor.is_admin()).ok_or_else(refused)
}

async fn find_resource_key(
    view: &View<'_>,
    actor: &Actor,
    claim: KeyReference,
) -> Result<(ResourceKey, Rank)> {
    let holder = holder(view, actor, claim.account).await?;
    let key = view.api_key_with_digest(&view.vault().api_key_digest(claim.unverified_key.expose())).await?;
    let key = key
        .filter(|key| key.kind == ApiKeyKind::Resource && key.owner == Some(holder.id))
        .ok_or_else(refused)?;
    let rank = actor.authority.rank_over_key(&key).ok_or_else(refused)?;
    Ok((ResourceKey { username: holder.username, key, secret: claim.unverified_key }, rank))
}
