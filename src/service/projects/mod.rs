//! Keyward as the portal: a provider asks which projects use its APIs, or has Keyward refresh its copies.

pub mod keys;
pub mod remote_edit;
pub mod sync;

use std::sync::Arc;

use self::keys::{FoundKey, find_key};
use self::sync::{SyncError, SyncWorker};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{Api, ApiSlug};
use crate::domain::projects::{Project, UserId};
use crate::domain::values::ApiId;
use crate::service::apis::{find_as_manager, require_manager};
use crate::service::shared::{Code, Error, Result, authorize};
use crate::store::Store;

pub enum Refresh {
    Done,
    /// The refresh failed. The cause is in the log.
    Failed,
}

/// Manages the projects that another system's portal makes, and their keys.
pub struct ProjectService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) sync_worker: Arc<SyncWorker>,
}

impl ProjectService {
    pub async fn list_for_api(&self, actor: &Actor, slug: &ApiSlug) -> Result<Vec<Project>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let mut projects = view.projects_using(&find_as_manager(&view, actor, slug).await?.summary()).await?;
        view.hide_details_beyond(&actor.authority, &mut projects).await?;
        Ok(projects)
    }

    /// An unknown user is refused in the same way as one who uses none of the actor's APIs.
    pub async fn list_for_user(&self, actor: &Actor, user: &UserId) -> Result<Vec<Project>> {
        let projects = authorize::begin_read(&self.store, actor, Module::Subscriptions)
            .await?
            .projects_of_user(&actor.authority, user)
            .await?;
        if projects.is_empty() {
            Err(Error::forbidden("the user uses none of your APIs"))
        } else {
            Ok(projects)
        }
    }

    pub async fn refresh_profiles(&self, actor: &Actor, slug: &ApiSlug) -> Result<Refresh> {
        let api =
            find_as_manager(&authorize::begin_read(&self.store, actor, Module::Apis).await?, actor, slug)
                .await?;
        refreshed(&api, self.sync_worker.pull_profiles(api.id).await)
    }

    pub async fn refresh_key(
        &self,
        actor: &Actor,
        unverified_key: &str,
        of: Option<ApiId>,
    ) -> Result<Refresh> {
        let FoundKey { api, subscription, .. } =
            find_key(&authorize::begin_read(&self.store, actor, Module::Keys).await?, unverified_key).await?;
        if of.is_some_and(|id| id != api.id) {
            return Err(Error::new(Code::Invalid, "it is a key of another API"));
        }
        let api = require_manager(actor, api)?;
        refreshed(&api, self.sync_worker.pull_key(api.id, subscription.application).await)
    }
}

fn refreshed(api: &Api, result: Result<(), SyncError>) -> Result<Refresh> {
    match result {
        Ok(()) => Ok(Refresh::Done),
        Err(SyncError::Unavailable(cause)) => Err(cause.into()),
        Err(error) => {
            tracing::warn!(api = %api.slug, %error, "cannot refresh from the provider");
            Ok(Refresh::Failed)
        }
    }
}
