//! APIs.

pub mod by_owner;
pub mod edit;
pub mod forum;
mod import;
pub mod listings;
mod logos;
pub mod profiles;
mod public_urls;
mod scopes;

use std::sync::Arc;

use tokio::sync::Mutex;

use self::edit::ApiEdit;
use crate::domain::accounts::access::{Actor, Module};
use crate::domain::apis::api::{Api, ApiHead, ApiSlug, ApiStatus};
use crate::domain::apis::context::ReservedPaths;
use crate::domain::applications::application::Application;
use crate::domain::audit::Object;
use crate::domain::values::id::ApplicationId;
use crate::domain::values::issuer::Issuer;
use crate::domain::values::limits::LIST_ITEMS;
use crate::domain::values::page::{Page, PageRequest};
use crate::service::applications;
use crate::service::shared::authorize::{self, ObjectLimit};
use crate::service::shared::blocking_pool::Workers;
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::lifecycle;
use crate::service::shared::related::{SeenApi, Shown, commit_and_show, show};
use crate::service::shared::validation::{Input, Review};
use crate::service::subscriptions::blocks;
use crate::store::engine::rows::save;
use crate::store::{Store, Tx, View};

#[derive(Default)]
pub struct ApiFilter {
    pub status: Option<ApiStatus>,
    pub managed: Option<bool>,
}

/// Manages APIs, and lists them for developers.
pub struct ApiService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) issuer: Issuer,
    pub(in crate::service) reserved_paths: ReservedPaths,
    pub(in crate::service) limit: ObjectLimit,
    pub(in crate::service) max_public_replies: u32,
    /// Parses uploaded files, one at a time, since that can take much memory.
    pub(in crate::service) reader_of_files: Workers,
    pub(in crate::service) console_turn: Mutex<()>,
}

impl ApiService {
    pub async fn list(
        &self,
        actor: &Actor,
        filter: &ApiFilter,
        page: &PageRequest,
    ) -> Result<Shown<Page<SeenApi>>> {
        let view = authorize::read(&self.store, actor, Module::Apis).await?;
        let is_wanted = |api: &ApiHead| {
            let is_managed = actor.reach.over_api(api).is_some();
            actor.sees_api(api)
                && filter.status.is_none_or(|status| status == api.status)
                && filter.managed.is_none_or(|wanted| wanted == is_managed)
        };
        let heads = page.cut(view.api_heads().await?.into_iter().filter(is_wanted), |api| {
            format!("{}\n{}", api.slug, api.name)
        });
        let apis = view.apis(&heads.items.iter().map(|api| api.id).collect::<Vec<_>>()).await?;
        show(
            &view,
            Page {
                items: apis.into_iter().map(|api| SeenApi::by(&actor.reach, api)).collect(),
                total: heads.total,
            },
        )
        .await
    }

    pub async fn get(&self, actor: &Actor, slug: &ApiSlug) -> Result<Shown<SeenApi>> {
        let view = authorize::read(&self.store, actor, Module::Apis).await?;
        show(&view, SeenApi::by(&actor.reach, visible(&view, actor, slug).await?)).await
    }

    pub async fn create(
        &self,
        actor: &Actor,
        Input(edit, mut review): Input<ApiEdit>,
    ) -> Result<Shown<SeenApi>> {
        let mut tx = authorize::change(&self.store, actor, Module::Apis).await?;
        // Without an id the other fields are still worth checking.
        let slug = edit.id.clone().unwrap_or_default();
        if edit.id.is_none() {
            review.missing("id");
        }
        let mut api = self.new_api(&tx, actor, slug, &mut review).await?;
        self.save(&mut tx, actor, Input(edit, review), &mut api).await?;
        commit(tx, actor, &api).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        Input(edit, mut review): Input<ApiEdit>,
    ) -> Result<Shown<SeenApi>> {
        let mut tx = authorize::change(&self.store, actor, Module::Apis).await?;
        let mut api = managed(&tx, actor, slug).await?;
        review.keep_id(edit.id.as_ref(), slug);
        self.save(&mut tx, actor, Input(edit, review), &mut api).await?;
        commit(tx, actor, &api).await
    }

    pub async fn delete(&self, actor: &Actor, slug: &ApiSlug) -> Result<()> {
        let mut tx = authorize::change(&self.store, actor, Module::Apis).await?;
        let api = managed(&tx, actor, slug).await?;
        let rank = blocks::rank_over(actor, &api);
        blocks::check_may_delete(&tx, &api, rank).await?;
        let subscribers = tx.subscribers_of(api.id).await?;
        tx.delete_api(&api, rank).await?;
        lifecycle::erase_keyless_projects(&mut tx, &subscribers).await?;
        tx.audit(Object::api(&api).in_organization(api.organization).deleted());
        Ok(tx.commit().await?)
    }

    pub async fn list_introspectors(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        page: &PageRequest,
    ) -> Result<Page<ApplicationId>> {
        let view = authorize::read(&self.store, actor, Module::Apis).await?;
        let api = managed(&view, actor, slug).await?;
        Ok(page.cut(view.introspectors_of(api.id).await?, ToString::to_string))
    }

    /// It takes someone who manages both, so that nobody's application is changed by a stranger.
    pub async fn add_introspector(&self, actor: &Actor, slug: &ApiSlug, id: ApplicationId) -> Result<()> {
        let tx = authorize::change(&self.store, actor, Module::Apis).await?;
        let api = managed(&tx, actor, slug).await?;
        let mut application = applications::controlled(&tx, actor, id).await?;
        if !application.introspects.insert(api.id) {
            return Ok(());
        }
        if application.introspects.len() > LIST_ITEMS {
            return Err(Error::new(
                Code::LimitReached,
                format!("an application may introspect at most {LIST_ITEMS} APIs"),
            ));
        }
        save_introspector(tx, &api, application).await
    }

    /// The API's managers can take it back from any application.
    pub async fn remove_introspector(&self, actor: &Actor, slug: &ApiSlug, id: ApplicationId) -> Result<()> {
        let tx = authorize::change(&self.store, actor, Module::Apis).await?;
        let api = managed(&tx, actor, slug).await?;
        let mut application = tx.application(id).await?.unwrap_or_default();
        if application.introspects.remove(&api.id) {
            save_introspector(tx, &api, application).await
        } else {
            Ok(())
        }
    }

    pub(super) async fn new_api(
        &self,
        view: &View<'_>,
        actor: &Actor,
        slug: ApiSlug,
        review: &mut Review,
    ) -> Result<Api> {
        if actor.reach.sites.is_some() {
            return Err(Error::forbidden("an integration key that is limited to sites cannot add one"));
        }
        let owner = actor.account.id;
        self.limit.check(
            actor,
            view.api_heads().await?.iter().filter(|api| api.owner == owner).count() as u64,
            "APIs",
        )?;
        if is_taken(view, actor, &slug).await? {
            review.object("id", Code::Taken, "is taken");
        } else if let Some(deleted) = view.tombstone(&slug).await?
            && deleted.deleted_by > actor.reach.over(deleted.owner, deleted.organization)
        {
            review.object("id", Code::Outranked, "is that of an API which someone above you deleted");
        }
        let organization = actor.home();
        Ok(Api { owner, organization, status: ApiStatus::Created, ..Api::new(slug) })
    }
}

pub(super) async fn is_taken(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<bool> {
    // Tokens that are still live may name a deleted API as their audience.
    let last_owner = view.tombstone(slug).await?.map(|deleted| deleted.owner);
    let was_a_strangers =
        last_owner.is_some_and(|owner| owner != Some(actor.account.id) && !actor.is_admin());
    Ok(was_a_strangers || view.api_named(slug).await?.is_some())
}

async fn save_introspector(mut tx: Tx<'_>, api: &Api, mut application: Application) -> Result<()> {
    tx.save_application(&mut application).await?;
    tx.audit(Object::api(api).updated(&["introspectors"]));
    tx.audit(Object::application(application.id).updated(&["introspects"]));
    Ok(tx.commit().await?)
}

pub(super) async fn find(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Option<Api>> {
    Ok(view.api_named(slug).await?.filter(|api| actor.sees_api(&api.head())))
}

pub(super) async fn visible(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    find(view, actor, slug).await?.ok_or_else(|| Error::not_found("API"))
}

pub(super) async fn managed(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    require_manager(actor, visible(view, actor, slug).await?)
}

pub(super) fn require_manager(actor: &Actor, api: Api) -> Result<Api> {
    actor
        .reach
        .over_api(&api.head())
        .map(|_| api)
        .ok_or_else(|| Error::forbidden("only the API's managers may do that"))
}

pub(super) async fn commit(tx: Tx<'_>, actor: &Actor, api: &Api) -> Result<Shown<SeenApi>> {
    let saved = tx.api(api.id).await?.map(|api| SeenApi::by(&actor.reach, api));
    commit_and_show(tx, saved).await
}

pub(super) async fn connected(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    require_manager(actor, view.api_named(slug).await?.ok_or_else(|| Error::not_found("API"))?)
}
