//! What a transit company asks of a portal: who uses its APIs, and to refresh its copies.

pub mod keys;
pub mod remote_edit;
pub mod sync;

use self::keys::{KeyInHand, key_in_hand};
use self::sync::SyncError;
use crate::domain::accounts::access::{Actor, Module};
use crate::domain::apis::api::{Api, ApiSlug};
use crate::domain::projects::project::{Project, UserId};
use crate::domain::values::id::{ApiId, ProfileId};
use crate::service::apis::require_manager;
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::{Management, Visitor};
use crate::store::View;

pub enum Refresh {
    Done,
    /// The log has the cause.
    Failed,
}

impl Management {
    /// Between two systems an API's id is no secret, so any other's API is forbidden rather than not found.
    pub async fn connected_api(&self, actor: &Visitor, slug: &ApiSlug) -> Result<Api> {
        connected(&self.read(actor, Module::Apis).await?, actor, slug).await
    }

    pub async fn api_of_profile(&self, actor: &Visitor, profile: ProfileId) -> Result<Api> {
        let api = self.read(actor, Module::Profiles).await?.api_of_profile(profile).await?;
        require_manager(actor, api.ok_or_else(|| Error::not_found("profile"))?)
    }

    pub async fn projects_using(&self, actor: &Visitor, slug: &ApiSlug) -> Result<Vec<Project>> {
        let view = self.read(actor, Module::Subscriptions).await?;
        let mut projects = view.projects_using(&connected(&view, actor, slug).await?.head()).await?;
        view.hide_details_beyond(&actor.reach, &mut projects).await?;
        Ok(projects)
    }

    /// An unknown user is refused in the same way as one who uses none of the actor's APIs.
    pub async fn projects_of_user(&self, actor: &Visitor, user: &UserId) -> Result<Vec<Project>> {
        let projects =
            self.read(actor, Module::Subscriptions).await?.projects_of_user(&actor.reach, user).await?;
        if projects.is_empty() {
            Err(Error::forbidden("the user uses none of your APIs"))
        } else {
            Ok(projects)
        }
    }

    pub async fn refresh_profiles(&self, actor: &Visitor, slug: &ApiSlug) -> Result<Refresh> {
        let api = self.connected_api(actor, slug).await?;
        refreshed(&api, self.courier.pull_profiles(api.id).await)
    }

    pub async fn refresh_key(
        &self,
        actor: &Visitor,
        unverified_key: &str,
        of: Option<ApiId>,
    ) -> Result<Refresh> {
        let KeyInHand { api, subscription, .. } =
            key_in_hand(&self.read(actor, Module::Keys).await?, unverified_key).await?;
        if of.is_some_and(|id| id != api.id) {
            return Err(Error::new(Code::Invalid, "it is a key of another API"));
        }
        let api = require_manager(actor, api)?;
        refreshed(&api, self.courier.pull_key(api.id, subscription.application).await)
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

pub(super) async fn connected(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    require_manager(actor, view.api_named(slug).await?.ok_or_else(|| Error::not_found("API"))?)
}
