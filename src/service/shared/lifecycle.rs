//! The side effects of a change, which are the same for every interface.

use crate::domain::accounts::{Account, Rank};
use crate::domain::applications::Application;
use crate::domain::audit::AuditObject;
use crate::domain::subscriptions::{Subscription, SubscriptionStatus};
use crate::domain::values::ApplicationId;
use crate::store::{Result, Tx, View};

/// `before` is None for a new account. True if the account's sessions have ended.
pub async fn save_account(tx: &mut Tx<'_>, before: Option<&Account>, account: &mut Account) -> Result<bool> {
    tx.save_account(account).await?;
    let Some(before) = before else {
        let mut application = Application::default_for(account.id);
        tx.save_application(&mut application).await?;
        tx.audit(AuditObject::application(application.id).created());
        return Ok(false);
    };
    if before.disabled != account.disabled {
        tx.queue_sync_for_owner(account.id).await?;
    }
    let access_changed = before.password != account.password || before.disabled != account.disabled;
    if access_changed || before.mail_address() != account.mail_address() {
        tx.end_links_of(account.id).await?;
    }
    let ends_sessions = access_changed || before.pin != account.pin || before.roles != account.roles;
    if ends_sessions {
        tx.end_sessions_of(account.id).await?;
    }
    Ok(ends_sessions)
}

/// Whether a change to an account has left Keyward with no administrator. `before` is its earlier state.
pub async fn removed_last_admin(view: &View<'_>, before: &Account) -> Result<bool> {
    Ok(before.is_admin() && !view.has_admin().await?)
}

/// Keeps the row, so that a block or a rejection still applies. A key that a manager revoked is kept too.
pub async fn end_subscription(tx: &mut Tx<'_>, subscription: &Subscription) -> Result<()> {
    tx.save_subscription(&mut subscription.ended(tx.now())).await?;
    for mut key in tx.subscription_keys(&[subscription.id]).await? {
        if key.may_be_restored_by(Rank::Subscriber) {
            tx.delete_api_key(&key).await?;
        } else if std::mem::take(&mut key.note) != Default::default() {
            tx.save_api_key(&mut key, None).await?;
        }
    }
    erase_keyless_projects(tx, &[subscription.application]).await
}

/// Deletes portal projects that have no key left, since their portal then has no way to erase them.
pub async fn erase_keyless_projects(tx: &mut Tx<'_>, among: &[ApplicationId]) -> Result<()> {
    for project in tx.keyless_projects(among).await? {
        delete_application(tx, project).await?;
    }
    Ok(())
}

pub async fn delete_application(tx: &mut Tx<'_>, id: ApplicationId) -> Result<()> {
    let Some(mut application) = tx.application(id).await? else { return Ok(()) };
    for subscription in &mut application.subscriptions {
        keep_key_revocation(tx, subscription, Rank::Subscriber).await?;
    }
    tx.delete_application(&application).await?;
    tx.audit(AuditObject::application(id).in_organization(application.organization).deleted());
    Ok(())
}

/// Call before the rank `by` deletes a subscription's key. A revocation by a higher rank becomes a standing
/// block, so that the next subscription does not simply get another key.
pub async fn keep_key_revocation(tx: &mut Tx<'_>, subscription: &mut Subscription, by: Rank) -> Result<()> {
    let key = tx.subscription_keys(&[subscription.id]).await?.pop();
    if let Some((_, revoker)) = key.and_then(|key| key.revoked)
        && revoker > by
        && Some(revoker) > subscription.access_withdrawn_by()
    {
        subscription.force_status(SubscriptionStatus::Blocked, revoker);
        tx.save_subscription(subscription).await?;
    }
    Ok(())
}
