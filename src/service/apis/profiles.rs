//! An API's rate-limit profiles.

use std::sync::Arc;

use super::{find_managed, find_visible, require_manager};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{Api, ApiSlug, Profile, ProfileSettings, SharedBy};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{LIST_ITEMS, Name, Page, PageRequest, ProfileId, RowId, Text};
use crate::service::shared::{Code, Error, Input, Result, authorize, require_not_mirrored};
use crate::service::subscriptions::blocks;
use crate::service::usage::UsageService;
use crate::store::{Store, Tx};

#[derive(Default)]
pub struct ProfileEdit {
    pub name: Option<Name>,
    pub settings: ProfileSettings,
    pub default: Option<bool>,
}

/// Whether an API's only profile, which is its default, can be deleted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LastProfile {
    MayGo,
    Stays,
}

/// Manages APIs' rate-limit profiles.
pub struct ProfileService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) usage: Arc<UsageService>,
}

impl ProfileService {
    pub async fn api_of(&self, actor: &Actor, profile: ProfileId) -> Result<Api> {
        let api = authorize::begin_read(&self.store, actor, Module::Profiles)
            .await?
            .api_of_profile(profile)
            .await?;
        require_manager(actor, api.ok_or_else(|| Error::not_found("profile"))?)
    }

    pub async fn list(&self, actor: &Actor, slug: &ApiSlug, page: &PageRequest) -> Result<Page<Profile>> {
        let api =
            find_visible(&authorize::begin_read(&self.store, actor, Module::Profiles).await?, actor, slug)
                .await?;
        Ok(page.paginate(api.profiles, |profile| profile.name.to_string()))
    }

    pub async fn get(&self, actor: &Actor, slug: &ApiSlug, id: ProfileId) -> Result<Profile> {
        let mut api =
            find_visible(&authorize::begin_read(&self.store, actor, Module::Profiles).await?, actor, slug)
                .await?;
        Ok(api.profiles.swap_remove(position(&api, id)?))
    }

    pub async fn create(&self, actor: &Actor, slug: &ApiSlug, input: Input<ProfileEdit>) -> Result<Profile> {
        let tx = authorize::begin_write(&self.store, actor, Module::Profiles).await?;
        let mut api = find_managed(&tx, actor, slug).await?;
        let index = api.profiles.len();
        if index >= LIST_ITEMS {
            return Err(Error::new(
                Code::LimitReached,
                format!("an API may have at most {LIST_ITEMS} profiles"),
            ));
        }
        api.profiles.push(Profile { is_default: index == 0, ..Profile::default() });
        save(tx, api, index, input).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        id: ProfileId,
        input: Input<ProfileEdit>,
    ) -> Result<Profile> {
        // A shared quota starts from the counts in the database, so save the latest ones first.
        if input.0.settings.shared_by == Some(SharedBy::Owner) {
            self.usage.save_latest_usage().await;
        }
        let tx = authorize::begin_write(&self.store, actor, Module::Profiles).await?;
        let api = find_managed(&tx, actor, slug).await?;
        let index = position(&api, id)?;
        save(tx, api, index, input).await
    }

    pub async fn delete(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        id: ProfileId,
        last: LastProfile,
    ) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Profiles).await?;
        let mut api = find_managed(&tx, actor, slug).await?;
        let profile = api.profiles.remove(position(&api, id)?);
        require_not_mirrored(&api)?;
        if profile.is_default && last == LastProfile::Stays {
            return Err(Error::new(Code::WrongState, "it is the default profile"));
        }
        if profile.is_default && !api.profiles.is_empty() {
            return Err(Error::new(Code::InUse, "it is the default profile; make another the default first"));
        }
        // Refuse, since silently moving subscribers to the default profile could change their limits.
        if let count @ 1.. = tx.count_subscribers(id).await? {
            return Err(Error::new(
                Code::InUse,
                format!("it is the profile of {count} of the API's subscriptions; give them another first"),
            ));
        }
        blocks::end_downgrades_to(&mut tx, &api, id, blocks::rank_at_api(actor, &api)).await?;
        tx.save_apis(&mut [&mut api]).await?;
        tx.audit(AuditObject::of_api(ObjectType::Profile, id, api.id).deleted());
        Ok(tx.commit().await?)
    }
}

fn position(api: &Api, id: ProfileId) -> Result<usize> {
    api.profiles.iter().position(|profile| profile.id == id).ok_or_else(|| Error::not_found("profile"))
}

async fn save(
    mut tx: Tx<'_>,
    mut api: Api,
    index: usize,
    Input(edit, mut validator): Input<ProfileEdit>,
) -> Result<Profile> {
    let is_new = !api.profiles[index].id.is_saved();
    if edit.name.as_ref().is_some_and(|name| {
        api.profiles.iter().enumerate().any(|(at, other)| at != index && other.name.key() == name.key())
    }) {
        validator.reject("name", Code::Taken, "is the name of another of the API's profiles");
    }
    let profile = &mut api.profiles[index];
    validator.set("name", edit.name, &mut profile.name);
    validator.settings(edit.settings, &Profile::default(), profile);
    // An API's first profile is its default, even if the request says `default: false`.
    if validator.set("default", edit.default.filter(|default| *default || !is_new), &mut profile.is_default) {
        if !profile.is_default {
            validator.reject(
                "default",
                Code::WrongState,
                "cannot be unset; make another profile the default instead",
            );
        }
        api.set_default_profile(index);
    }
    let changed = validator.finish()?;
    if changed.iter().any(|field| ["name", "minute", "month", "default"].contains(field)) {
        require_not_mirrored(&api)?;
    }
    if !changed.is_empty() {
        tx.save_apis(&mut [&mut api]).await?;
        let object = AuditObject::of_api(ObjectType::Profile, api.profiles[index].id, api.id);
        tx.audit(if is_new { object.created() } else { object.updated(&changed) });
    }
    let saved = tx.api(api.id).await?.and_then(|saved| saved.profile(api.profiles[index].id).cloned());
    tx.commit().await?;
    saved.ok_or_else(|| Error::not_found("profile"))
}
