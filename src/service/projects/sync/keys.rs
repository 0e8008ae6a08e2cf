//! Keyward as the portal: keeping a local subscription in sync with its key at the provider.
//!
//! The portal decides whether there is a key. The provider decides whether it is active. Either may
//! change its profile, and where both have, the provider's choice stands.

use super::{ProviderSession, Result, SyncError, SyncWorker};
use crate::domain::accounts::{ApiKey, ApiKeySecret, Authority, Rank};
use crate::domain::apis::Api;
use crate::domain::audit::AuditObject;
use crate::domain::projects::{Project, ProviderKeyState, SyncTask};
use crate::domain::subscriptions::{Subscription, SubscriptionStatus};
use crate::domain::values::{ApiId, ApplicationId, ProfileId, Secret, Text};
use crate::formats::key_api::KeyView;
use crate::outbound::key_api::CallError;
use crate::service::shared::lifecycle;
use crate::store::projects::sync_jobs::Job;
use crate::store::{Tx, View};

/// The rank given to the provider's blocks. The provider cannot lift a block that a higher rank made.
const PROVIDER: Rank = Rank::Owner;

/// The local state of one application's subscription to one API.
struct LocalState {
    /// May be a subscription that has ended.
    subscription: Subscription,
    key: Option<(ApiKey, ApiKeySecret)>,
    project: Project,
    owner_is_disabled: bool,
}

impl LocalState {
    async fn read(view: &View<'_>, api: &Api, id: ApplicationId) -> Result<Option<Self>> {
        let (Some(application), Some(mut project)) =
            (view.application(id).await?, view.project(&api.summary(), id).await?)
        else {
            return Ok(None);
        };
        // The API's owner chooses the provider, which therefore gets no more than that owner may see.
        if project.is_created_by_portal {
            let authority = Authority::of(&view.account(api.owner).await?.unwrap_or_default());
            view.hide_details_beyond(&authority, std::slice::from_mut(&mut project)).await?;
        }
        let Some(subscription) = application.subscriptions.into_iter().find(|found| found.api == api.id)
        else {
            return Ok(None);
        };
        let key = match view.subscription_keys(&[subscription.id]).await?.pop() {
            Some(key) => Some((key.clone(), view.reveal_api_key(&key).await?)),
            None => None,
        };
        let owner_is_disabled =
            view.accounts(application.owner.as_slice()).await?.iter().any(|owner| owner.disabled);
        Ok(Some(Self { subscription, key, project, owner_is_disabled }))
    }

    fn at_provider(&self) -> Option<ProviderKeyState> {
        self.key.as_ref()?.0.at_provider
    }

    /// The key that the provider issued. None for a key that was made here, before the API had a provider.
    fn providers_key(&self) -> Option<&ApiKeySecret> {
        self.key.as_ref().filter(|(key, _)| key.at_provider.is_some()).map(|(_, secret)| secret)
    }

    fn is_revoked(&self) -> bool {
        self.key.as_ref().is_some_and(|(key, _)| key.revoked.is_some())
    }

    /// Whether the provider should have a key. Its API cannot deactivate keys, so an unwanted key is deleted.
    fn wants_key(&self) -> bool {
        let is_harmless = self.subscription.status == SubscriptionStatus::Active
            || self.at_provider().is_some_and(|there| !there.is_active);
        self.subscription.is_current() && is_harmless && !self.is_revoked() && !self.owner_is_disabled
    }

    fn has_same_key(&self, other: &Self) -> bool {
        self.key.as_ref().map(|(key, _)| key.id) == other.key.as_ref().map(|(key, _)| key.id)
    }
}

impl SyncWorker {
    pub(super) async fn push(&self, job: &Job, api: ApiId, application: ApplicationId) -> Result<()> {
        let Some(mut session) = self.open_session(api).await? else { return Ok(()) };
        let local = self.local(&session, application).await?;
        // Delete the old key first, or creating the new key would adopt the old one.
        if let Some(doomed) = &job.key
            && !session.provider.delete_key(doomed).await?
        {
            self.delete_stray(&session, application, local.as_ref()).await?;
        }
        let local = match local {
            Some(local) if local.wants_key() => local,
            unwanted => return self.withdraw(&session, job, application, unwanted).await,
        };
        let theirs = match local.providers_key() {
            Some(key) => fetch(&session, key, &local).await?,
            None => {
                self.store.note_creation(job.task).await?;
                Some(session.provider.create_key(&session.api.slug, local.project.clone()).await?)
            }
        };
        self.save_providers_state(&mut session, &local, theirs, None).await?;

        let Some(local) = self.local(&session, application).await?.filter(LocalState::wants_key) else {
            return Ok(());
        };
        let profile = local.subscription.profile.and_then(|id| session.api.profile(id));
        let (Some((key, secret)), Some(profile)) = (&local.key, profile) else { return Ok(()) };
        let Some(their_id) = &profile.provider_id else { return Ok(()) };
        let pushed = Some(profile.id);
        let theirs = session
            .provider
            .update_key(secret, key.note.as_str(), their_id.as_str(), local.project.clone())
            .await?;
        self.save_providers_state(&mut session, &local, Some(theirs), pushed).await
    }

    pub async fn pull_key(&self, api: ApiId, application: ApplicationId) -> Result<()> {
        let Some(mut session) = self.open_session(api).await? else { return Ok(()) };
        let Some(local) = self.local(&session, application).await?.filter(LocalState::wants_key) else {
            return Ok(());
        };
        let Some(key) = local.providers_key() else { return Ok(()) };
        let theirs = fetch(&session, key, &local).await?;
        self.save_providers_state(&mut session, &local, theirs, None).await
    }

    async fn local(
        &self,
        session: &ProviderSession<'_>,
        application: ApplicationId,
    ) -> Result<Option<LocalState>> {
        LocalState::read(&self.store.view().await?, &session.api, application).await
    }

    async fn withdraw(
        &self,
        session: &ProviderSession<'_>,
        job: &Job,
        application: ApplicationId,
        local: Option<LocalState>,
    ) -> Result<()> {
        let may_have_another = match local.as_ref().and_then(LocalState::providers_key) {
            Some(secret) => !session.provider.delete_key(secret).await?,
            None => job.may_have_created,
        };
        if may_have_another {
            self.delete_stray(session, application, local.as_ref()).await?;
        }
        let Some(seen) = local.filter(|local| local.providers_key().is_some()) else { return Ok(()) };
        let mut tx = self.begin(session).await?;
        let now = LocalState::read(&tx, &session.api, application).await?;
        // A revoked key is kept, so that its revocation stays in force.
        if let Some(LocalState { subscription, key: Some((key, _)), .. }) =
            now.filter(|now| now.has_same_key(&seen) && !now.is_revoked())
        {
            tx.delete_api_key(&key).await?;
            tx.audit(AuditObject::subscription(&subscription).updated(&["key"]));
            tx.commit().await?;
        }
        Ok(())
    }

    /// Deletes the project's key at the provider if Keyward does not know it. That happens when its creation
    /// timed out, or when the provider replaced our key and has not told us yet.
    async fn delete_stray(
        &self,
        session: &ProviderSession<'_>,
        application: ApplicationId,
        local: Option<&LocalState>,
    ) -> Result<()> {
        let project = match local {
            Some(local) => local.project.id.clone(),
            None => self.store.view().await?.own_project_id(application),
        };
        let known = local.and_then(LocalState::providers_key).map(Secret::expose);
        let found = session.provider.key_of_project(&session.api.slug, &project).await?;
        if let Some(stray) = found.filter(|key| Some(key.key.as_str()) != known) {
            session.provider.delete_key(&secret_of(&stray)?).await?;
        }
        Ok(())
    }

    /// Saves the provider's state, unless the local key has changed since `seen`, which queues its own job.
    async fn save_providers_state(
        &self,
        session: &mut ProviderSession<'_>,
        seen: &LocalState,
        theirs: Option<KeyView>,
        pushed: Option<ProfileId>,
    ) -> Result<()> {
        let profile = match &theirs {
            Some(theirs) => self.profile_of(session, theirs).await?,
            None => None,
        };
        let api = &session.api;
        let application = seen.subscription.application;
        let mut tx = self.begin(session).await?;
        let now = LocalState::read(&tx, api, application).await?;
        let Some(mut local) =
            now.filter(|now| now.subscription.is_current() && now.has_same_key(seen) && !now.is_revoked())
        else {
            return Ok(());
        };
        let Some(theirs) = theirs else {
            lifecycle::end_subscription(&mut tx, &local.subscription).await?;
            tx.audit(AuditObject::subscription(&local.subscription).deleted());
            return Ok(tx.commit().await?);
        };
        // A key that the provider has only just made is active, and on the default profile.
        let earlier = local.at_provider().unwrap_or(ProviderKeyState {
            profile: api.default_profile().map(|profile| profile.id),
            is_active: true,
        });
        let there = ProviderKeyState { profile, is_active: theirs.active };
        let mut changed = apply_provider_changes(&mut local.subscription, earlier, there, pushed);
        if !changed.is_empty() {
            tx.save_subscription(&mut local.subscription).await?;
        }
        changed.extend(save_key(&mut tx, &mut local, &theirs, there).await?);
        if !changed.is_empty() {
            tx.audit(AuditObject::subscription(&local.subscription).updated(&changed));
        }
        if !local.wants_key() {
            tx.queue_task(SyncTask::Push(api.id, application)).await?;
        }
        Ok(tx.commit().await?)
    }

    async fn profile_of(
        &self,
        session: &mut ProviderSession<'_>,
        key: &KeyView,
    ) -> Result<Option<ProfileId>> {
        let find = |api: &Api| {
            // Also match by name, since the specification's own examples give a name where the id belongs.
            let by_id = api
                .profiles
                .iter()
                .find(|profile| profile.provider_id.as_ref().is_some_and(|id| id.as_str() == key.profile));
            let by_name = || {
                api.profiles
                    .iter()
                    .find(|profile| profile.provider_id.is_some() && profile.name.as_str() == key.profile)
            };
            by_id.or_else(by_name).map(|profile| profile.id)
        };
        if find(&session.api).is_none() {
            self.copy_profiles(session).await?;
        }
        match find(&session.api) {
            None if !session.api.profiles.is_empty() => {
                Err(SyncError::Unusable("the key's profile is not in the provider's list"))
            }
            found => Ok(found),
        }
    }
}

/// Fetches the key, or else the project's current key from the provider's list. The list distinguishes a
/// replaced key from a deleted one, and both from a 404 that a wrong URL causes.
async fn fetch(
    session: &ProviderSession<'_>,
    key: &ApiKeySecret,
    local: &LocalState,
) -> Result<Option<KeyView>> {
    Ok(match session.provider.key(key).await? {
        Some(found) => Some(found),
        None => session.provider.key_of_project(&session.api.slug, &local.project.id).await?,
    })
}

fn secret_of(key: &KeyView) -> Result<ApiKeySecret, CallError> {
    key.key.parse().map_err(|_| CallError::Malformed)
}

/// Applies the provider's changes since `earlier` to the subscription, and returns the changed fields.
fn apply_provider_changes(
    subscription: &mut Subscription,
    earlier: ProviderKeyState,
    now: ProviderKeyState,
    pushed: Option<ProfileId>,
) -> Vec<&'static str> {
    let mut changed = Vec::new();
    if ![earlier.profile, pushed, subscription.profile].contains(&now.profile) {
        subscription.profile = now.profile;
        changed.push("profile");
    }
    let status = match (subscription.status, earlier.is_active, now.is_active) {
        (SubscriptionStatus::Active, _, false) => SubscriptionStatus::Blocked,
        (SubscriptionStatus::Blocked, false, true) if subscription.blocked_by == Some(PROVIDER) => {
            SubscriptionStatus::Active
        }
        _ => return changed,
    };
    subscription.force_status(status, PROVIDER);
    changed.push("status");
    changed
}

async fn save_key(
    tx: &mut Tx<'_>,
    local: &mut LocalState,
    theirs: &KeyView,
    there: ProviderKeyState,
) -> Result<Option<&'static str>> {
    let secret = secret_of(theirs)?;
    let note = theirs.note.parse().map_err(|_| CallError::Malformed)?;
    if let Some((key, _)) = local.key.as_mut().filter(|(_, known)| known.expose() == secret.expose()) {
        if (&key.note, key.at_provider) != (&note, Some(there)) {
            key.note = note;
            key.at_provider = Some(there);
            tx.save_api_key(key, None).await?;
        }
        return Ok(None);
    }
    if tx.api_key_with_digest(&tx.vault().api_key_digest(secret.expose())).await?.is_some() {
        return Err(SyncError::Unusable("the provider's key is in use here for something else"));
    }
    if let Some((old, _)) = &local.key {
        tx.delete_api_key(old).await?;
    }
    let mut key = ApiKey {
        note,
        at_provider: Some(there),
        ..ApiKey::for_subscription(local.subscription.id, tx.now())
    };
    tx.save_api_key(&mut key, Some(&secret)).await?;
    local.key = Some((key, secret));
    Ok(Some("key"))
}
