//! The one key that a subscription may have. Both the subscriber and the API's managers see it.

use super::{AuthorizedSubscription, SubscriptionService, find_authorized};
use crate::crypto::random;
use crate::domain::accounts::{Actor, ApiKey, ApiKeySecret, Module, Rank};
use crate::domain::audit::AuditObject;
use crate::domain::projects::{SyncTask, VerbatimText};
use crate::domain::subscriptions::SubscriptionStatus;
use crate::domain::values::{Secret, SubscriptionId, Timestamp};
use crate::service::shared::{Code, Error, Result, authorize};
use crate::store::{Tx, View};

impl SubscriptionService {
    pub async fn get_key(&self, actor: &Actor, id: SubscriptionId) -> Result<(ApiKey, ApiKeySecret)> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        find_authorized(&view, actor, id).await?;
        reveal(&view, id).await
    }

    /// Issues a new key. Any old key stops working at once.
    pub async fn issue_key(&self, actor: &Actor, id: SubscriptionId) -> Result<(ApiKey, ApiKeySecret)> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let reached = find_authorized(&tx, actor, id).await?;
        let note = remove_old_key(&mut tx, id, reached.rank()).await?;
        tx.audit(AuditObject::subscription(&reached.subscription).updated(&["key"]));
        if reached.api.provider.is_some() {
            return self.await_providers_key(tx, &reached).await;
        }
        add_key(&mut tx, id, note).await?;
        let shown = reveal(&tx, id).await?;
        tx.commit().await?;
        Ok(shown)
    }

    async fn await_providers_key(
        &self,
        tx: Tx<'_>,
        reached: &AuthorizedSubscription,
    ) -> Result<(ApiKey, ApiKeySecret)> {
        let AuthorizedSubscription { subscription, api, .. } = reached;
        if subscription.status != SubscriptionStatus::Active {
            return Err(Error::new(
                Code::WrongState,
                "the API's provider issues keys only for an active subscription",
            ));
        }
        tx.queue_task(SyncTask::Push(api.id, subscription.application)).await?;
        tx.commit().await?;
        self.sync_worker.wait_for_provider(api, subscription.application).await;
        let view = self.store.view().await?;
        if view.subscription_keys(&[subscription.id]).await?.is_empty() {
            let message =
                "the API's provider has not issued the key yet; Keyward keeps asking, so GET it later";
            return Err(Error::new(Code::Mirrored, message));
        }
        reveal(&view, subscription.id).await
    }

    pub async fn revoke_key(&self, actor: &Actor, id: SubscriptionId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let reached = find_authorized(&tx, actor, id).await?;
        let mut key = key_of(&tx, id).await?;
        key.revoke(reached.rank(), tx.now());
        tx.save_api_key(&mut key, None).await?;
        tx.audit(AuditObject::subscription(&reached.subscription).updated(&["key_revoked"]));
        tx.commit().await?;
        self.sync_worker.wait_for_provider(&reached.api, reached.subscription.application).await;
        Ok(())
    }
}

/// Deletes the subscription's key, if it has one, and gives its note.
pub async fn remove_old_key(tx: &mut Tx<'_>, id: SubscriptionId, by: Rank) -> Result<VerbatimText> {
    let Some(old) = tx.subscription_keys(&[id]).await?.pop() else { return Ok(VerbatimText::default()) };
    if !old.may_be_restored_by(by) {
        return Err(Error::new(Code::Outranked, "the key was revoked by someone above you"));
    }
    tx.delete_api_key(&old).await?;
    Ok(old.note)
}

pub async fn add_key(tx: &mut Tx<'_>, id: SubscriptionId, note: VerbatimText) -> Result<()> {
    let mut key = ApiKey { note, ..ApiKey::for_subscription(id, tx.now()) };
    Ok(tx.save_api_key(&mut key, Some(&new_secret()?)).await?)
}

/// Adds a key that is already revoked, so that issuing a live one needs the revoker's rank.
pub async fn add_revoked_key(tx: &mut Tx<'_>, id: SubscriptionId, revoked: (Timestamp, Rank)) -> Result<()> {
    let mut key = ApiKey { revoked: Some(revoked), ..ApiKey::for_subscription(id, tx.now()) };
    Ok(tx.save_api_key(&mut key, Some(&new_secret()?)).await?)
}

fn new_secret() -> Result<ApiKeySecret> {
    Ok(ApiKeySecret::new(random::alphanumeric(32)?))
}

async fn key_of(view: &View<'_>, id: SubscriptionId) -> Result<ApiKey> {
    view.subscription_keys(&[id]).await?.pop().ok_or_else(|| Error::not_found("key"))
}

async fn reveal(view: &View<'_>, id: SubscriptionId) -> Result<(ApiKey, ApiKeySecret)> {
    let key = key_of(view, id).await?;
    let secret = view.reveal_api_key(&key).await?;
    Ok((key, secret))
}
