//! Keyward as the provider: the keys that another system's portal requests for its projects.

use super::ProjectService;
use crate::domain::accounts::{Actor, ApiKey, ApiKeySecret, Module};
use crate::domain::apis::{Api, ApiSlug, Profile};
use crate::domain::audit::AuditObject;
use crate::domain::projects::{Project, ProjectEdit, ProjectId, ProjectKey, ProjectOwner, VerbatimText};
use crate::domain::subscriptions::{Subscription, SubscriptionStatus};
use crate::domain::values::{LIST_ITEMS, Name, ProfileId, RowId, SubscriptionId, Text};
use crate::service::apis::{find_as_manager, require_manager};
use crate::service::shared::{Code, Error, Result, authorize, lifecycle, require_not_mirrored};
use crate::service::subscriptions::blocks::{self, rank_at_api};
use crate::service::subscriptions::keys::{add_key, remove_old_key};
use crate::store::{Tx, View};

/// A change to a key. A field that is None keeps its value.
pub struct KeyEdit {
    pub note: Option<VerbatimText>,
    /// The profile's id, or else its name.
    pub profile: Option<Name>,
    pub project: ProjectEdit,
}

pub enum KeyCreation {
    New(ProjectKey),
    /// The project has this key for the API already, and nothing has changed.
    Exists(ApiKeySecret),
}

pub(super) struct FoundKey {
    pub api: Api,
    pub subscription: Subscription,
    key: ApiKey,
}

impl ProjectService {
    pub async fn list_keys(&self, actor: &Actor, slug: &ApiSlug) -> Result<Vec<ProjectKey>> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        Ok(view.project_keys(&find_as_manager(&view, actor, slug).await?.summary(), None).await?)
    }

    pub async fn get_key(&self, actor: &Actor, unverified_key: &str) -> Result<ProjectKey> {
        let view = authorize::begin_read(&self.store, actor, Module::Keys).await?;
        let FoundKey { api, subscription, .. } = find_key(&view, unverified_key).await?;
        shown(&view, &require_manager(actor, api)?, subscription.id).await
    }

    /// The caller manages the API, so the key needs no approval, unless the project has a standing block.
    pub async fn create_key(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        note: VerbatimText,
        edit: ProjectEdit,
    ) -> Result<KeyCreation> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let api = find_as_manager(&tx, actor, slug).await?;
        require_not_mirrored(&api)?;
        if let Some(withdrawal) = api.withdrawal.filter(|withdrawal| withdrawal.by > rank_at_api(actor, &api))
        {
            return Err(Error::new(
                Code::Outranked,
                format!("someone above you has set the API to {}, so it takes no new keys", withdrawal.to),
            ));
        }
        let (Some(id), Some(_)) = (edit.id.clone(), &edit.name) else {
            return Err(Error::new(Code::Required, "a new key's Project needs its Id and Name"));
        };
        let profile =
            api.default_profile().ok_or_else(|| Error::new(Code::WrongState, "the API has no profile"))?;
        let mut project = project_to_use(&tx, actor, &api, id).await?;

        let subscriptions = tx.application(project.application).await?.unwrap_or_default().subscriptions;
        let earlier = subscriptions.iter().find(|earlier| earlier.api == api.id);
        if let Some(earlier) = earlier {
            if let Some(key) = tx.project_keys(&api.summary(), Some(earlier.id)).await?.pop() {
                return Ok(KeyCreation::Exists(key.secret));
            }
            remove_old_key(&mut tx, earlier.id, rank_at_api(actor, &api)).await?;
        } else if subscriptions.len() >= LIST_ITEMS {
            return Err(Error::new(
                Code::LimitReached,
                format!("a project may have at most {LIST_ITEMS} keys"),
            ));
        }

        edit_project(&mut tx, actor, &api, &mut project, edit).await?;
        let application = tx.application(project.application).await?.unwrap_or_default();
        let mut subscription =
            blocks::begin_subscription(&tx, actor, &application, &api, Some(profile)).await?;
        if subscription.status == SubscriptionStatus::Pending
            && !subscription.is_held
            && subscription.access_withdrawn_by().is_none()
        {
            let approved = subscription.set_status(SubscriptionStatus::Active, rank_at_api(actor, &api));
            approved
                .map_err(|reason| Error::new(Code::Outranked, format!("the project's request {reason}")))?;
        }
        tx.save_subscription(&mut subscription).await?;
        add_key(&mut tx, subscription.id, note).await?;
        tx.audit(AuditObject::subscription(&subscription).created());
        let key = shown(&tx, &api, subscription.id).await?;
        tx.commit().await?;
        Ok(KeyCreation::New(key))
    }

    pub async fn update_key(&self, actor: &Actor, unverified_key: &str, edit: KeyEdit) -> Result<ProjectKey> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let (FoundKey { api, mut subscription, mut key }, mut project) =
            key_to_change(&tx, actor, unverified_key).await?;
        if edit.project.id.as_ref().is_some_and(|id| *id != project.id) {
            return Err(Error::new(
                Code::Invalid,
                "Project.Id is not that of the key's project, and a key cannot move",
            ));
        }
        let mut changed = Vec::new();
        if let Some(name) = &edit.profile {
            let profile = profile_named(&tx, &api, name).await?;
            if Some(profile.id) != subscription.profile {
                subscription
                    .set_profile(&api, profile, rank_at_api(actor, &api))
                    .map_err(|reason| Error::new(Code::Outranked, format!("the key's profile {reason}")))?;
                tx.save_subscription(&mut subscription).await?;
                changed.push("profile");
            }
        }
        if let Some(note) = edit.note.filter(|note| *note != key.note) {
            key.note = note;
            changed.push("note");
        }
        let is_described = project.is_created_by_portal
            && edit_project(&mut tx, actor, &api, &mut project, edit.project).await?;
        if is_described || !changed.is_empty() {
            tx.save_api_key(&mut key, None).await?;
        }
        if !changed.is_empty() {
            tx.audit(AuditObject::subscription(&subscription).updated(&changed));
        }
        let key = shown(&tx, &api, subscription.id).await?;
        tx.commit().await?;
        Ok(key)
    }

    /// Ends the subscription, but keeps its usage. A portal's project is deleted with its last key.
    pub async fn delete_key(&self, actor: &Actor, unverified_key: &str) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Keys).await?;
        let (FoundKey { api, mut subscription, key }, project) =
            key_to_change(&tx, actor, unverified_key).await?;
        // A portal's data must always be erasable. For any other key, a higher rank's revocation prevents the
        // deletion, or the key's owner could just get a new key.
        if project.is_created_by_portal {
            lifecycle::keep_key_revocation(&mut tx, &mut subscription, rank_at_api(actor, &api)).await?;
            tx.delete_api_key(&key).await?;
        } else {
            remove_old_key(&mut tx, subscription.id, rank_at_api(actor, &api)).await?;
        }
        tx.audit(AuditObject::subscription(&subscription).deleted());
        lifecycle::end_subscription(&mut tx, &subscription).await?;
        Ok(tx.commit().await?)
    }
}

/// Picks the project with this id that has had a key for the API, or else one that the actor may use, or else
/// a new one. Other projects with the same id are ignored.
async fn project_to_use(view: &View<'_>, actor: &Actor, api: &Api, id: ProjectId) -> Result<Project> {
    let head = api.summary();
    let own_project_owner = ProjectOwner::for_manager(&actor.authority, &head);
    let mut usable = None;
    for project_owner in ProjectOwner::all_of(&head) {
        let Some(project) = view.project_named(&head, project_owner, &id).await? else { continue };
        let subscriptions = view.application(project.application).await?.unwrap_or_default().subscriptions;
        let is_organizations = matches!(project_owner, ProjectOwner::Organization(_));
        let is_usable = project_owner == own_project_owner
            || (is_organizations && view.is_project_within(&actor.authority, &project).await?);
        if subscriptions.iter().any(|found| found.api == api.id && (found.is_current() || is_usable)) {
            return Ok(project);
        }
        usable = usable.or(is_usable.then_some(project));
    }
    Ok(usable.unwrap_or(Project { id, is_created_by_portal: true, ..Project::default() }))
}

/// Finds a subscription key by its value. The caller must check permissions.
pub(super) async fn find_key(view: &View<'_>, unverified_key: &str) -> Result<FoundKey> {
    let missing = || Error::not_found("key");
    let key =
        view.api_key_with_digest(&view.vault().api_key_digest(unverified_key)).await?.ok_or_else(missing)?;
    let subscription = view
        .subscription(key.subscription.ok_or_else(missing)?)
        .await?
        .filter(Subscription::is_current)
        .ok_or_else(missing)?;
    Ok(FoundKey { api: view.api(subscription.api).await?.ok_or_else(missing)?, subscription, key })
}

async fn key_to_change(view: &View<'_>, actor: &Actor, unverified_key: &str) -> Result<(FoundKey, Project)> {
    let FoundKey { api, subscription, key } = find_key(view, unverified_key).await?;
    let api = require_manager(actor, api)?;
    require_not_mirrored(&api)?;
    let project = view
        .project(&api.summary(), subscription.application)
        .await?
        .ok_or_else(|| Error::not_found("key"))?;
    Ok((FoundKey { api, subscription, key }, project))
}

async fn shown(view: &View<'_>, api: &Api, subscription: SubscriptionId) -> Result<ProjectKey> {
    view.project_keys(&api.summary(), Some(subscription)).await?.pop().ok_or_else(|| Error::not_found("key"))
}

/// Applies `edit` to the project. True if the project changed.
async fn edit_project(
    tx: &mut Tx<'_>,
    actor: &Actor,
    api: &Api,
    project: &mut Project,
    edit: ProjectEdit,
) -> Result<bool> {
    if !tx.is_project_within(&actor.authority, project).await? {
        // Compare with only the details that the actor may see, or a refusal would reveal the hidden ones.
        let mut shown = project.clone();
        shown.hide_details();
        if shown.edit(edit).is_empty() {
            return Ok(false);
        }
        return Err(Error::forbidden(
            "the project belongs to someone else, who alone may change its details",
        ));
    }
    let is_new = !project.application.is_saved();
    let changed = project.edit(edit);
    let manages_it = tx
        .application(project.application)
        .await?
        .is_some_and(|found| actor.authority.rank_over_application(&found).is_some());
    let is_taken_over = manages_it && std::mem::take(&mut project.is_inherited);
    if is_taken_over || !changed.is_empty() {
        tx.save_project(ProjectOwner::for_manager(&actor.authority, &api.summary()), project).await?;
    }
    if !changed.is_empty() {
        let object = AuditObject::application(project.application);
        tx.audit(if is_new { object.created() } else { object.updated(&changed) });
    }
    Ok(!changed.is_empty())
}

async fn profile_named<'a>(view: &View<'_>, api: &'a Api, name: &Name) -> Result<&'a Profile> {
    let id = name.as_str().parse().ok().map(ProfileId);
    if let Some(profile) = id.and_then(|id| api.profile(id)).or_else(|| api.profile_named(name)) {
        return Ok(profile);
    }
    Err(match view.api_of_profile(id.unwrap_or_default()).await? {
        Some(_) => Error::new(Code::Invalid, "Profile belongs to another API than the key"),
        None => Error::not_found("profile"),
    })
}
