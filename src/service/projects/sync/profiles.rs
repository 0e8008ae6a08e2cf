//! Keyward as the portal: copying an API's profiles from its provider.

use std::collections::HashSet;

use super::{ProviderSession, Result, SyncError, SyncWorker};
use crate::domain::apis::Profile;
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{ApiId, LIST_ITEMS, RowId, Text};
use crate::formats::key_api::ProfileView;
use crate::outbound::key_api::CallError;

impl SyncWorker {
    pub async fn pull_profiles(&self, api: ApiId) -> Result<()> {
        match self.open_session(api).await? {
            Some(mut session) => self.copy_profiles(&mut session).await,
            None => Ok(()),
        }
    }

    /// Subscribers of a profile that is gone move to the default.
    pub(super) async fn copy_profiles(&self, session: &mut ProviderSession<'_>) -> Result<()> {
        let theirs = read(session.provider.profiles(&session.api.slug).await?)?;
        let mut tx = self.begin(session).await?;
        let api = tx.api(session.api.id).await?.filter(|api| api.provider == session.api.provider);
        let mut api = api.ok_or(SyncError::Unusable("the API has changed meanwhile"))?;

        let before = std::mem::take(&mut api.profiles);
        let is_listed = |old: &Profile| theirs.iter().any(|new| new.provider_id == old.provider_id);
        for new in &theirs {
            let by_id = before.iter().find(|old| old.provider_id == new.provider_id);
            let by_name = || before.iter().find(|old| old.name.key() == new.name.key() && !is_listed(old));
            let old = by_id.or_else(by_name);
            // The provider's format has no approval flag, so every profile but the default needs approval
            // until a manager here changes that.
            let is_settled = |old: &&Profile| old.is_default || !new.is_default;
            let needs_approval = old.filter(is_settled).map_or(!new.is_default, |old| old.needs_approval);
            // What the provider's format lacks, such as the other limits, stays as it is here.
            let Profile { provider_id, name, minute, month, is_default, .. } = new.clone();
            let kept = old.cloned().unwrap_or_default();
            api.profiles.push(Profile {
                provider_id,
                name,
                minute,
                month,
                is_default,
                needs_approval,
                ..kept
            });
        }
        let is_new: Vec<_> = api.profiles.iter().map(|profile| !profile.id.is_saved()).collect();
        if api.profiles.len() != before.len() || api.profiles.iter().any(|profile| !before.contains(profile))
        {
            tx.save_apis(&mut [&mut api]).await?;
            let object = |profile: &Profile| AuditObject::of_api(ObjectType::Profile, profile.id, api.id);
            for (profile, is_new) in
                api.profiles.iter().zip(is_new).filter(|(profile, _)| !before.contains(profile))
            {
                tx.audit(if is_new {
                    object(profile).created()
                } else {
                    object(profile).updated(&["name", "minute", "month", "default"])
                });
            }
            before
                .iter()
                .filter(|old| api.profile(old.id).is_none())
                .for_each(|old| tx.audit(object(old).deleted()));
            tx.commit().await?;
        }
        session.api = api;
        Ok(())
    }
}

fn read(views: Vec<ProfileView>) -> Result<Vec<Profile>, CallError> {
    let read = |view: ProfileView| {
        let (minute, month) = view.rate_limit.minute_and_month().ok()?;
        let provider_id = Some(view.id.parse().ok()?);
        let name = view.name.parse().ok()?;
        Some(Profile { provider_id, name, minute, month, is_default: view.default, ..Profile::default() })
    };
    let profiles: Vec<_> = views.into_iter().map(read).collect::<Option<_>>().ok_or(CallError::Malformed)?;
    let ids: HashSet<_> = profiles.iter().map(|profile| &profile.provider_id).collect();
    let names: HashSet<_> = profiles.iter().map(|profile| profile.name.key()).collect();
    let count = profiles.len();
    let defaults = profiles.iter().filter(|profile| profile.is_default).count();
    let is_sound =
        count <= LIST_ITEMS && ids.len() == count && names.len() == count && defaults == count.min(1);
    if is_sound { Ok(profiles) } else { Err(CallError::Malformed) }
}
