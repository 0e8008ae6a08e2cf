//! APIs.

pub mod by_owner;
mod checks;
pub mod edit;
mod endpoints;
pub mod forum;
pub mod import;
pub mod listings;
mod logos;
pub mod profiles;
mod public_urls;
mod scopes;
pub mod versions;

use std::sync::Arc;

use quick_cache::sync::Cache;
use tokio::sync::Mutex;

use self::edit::ApiEdit;
use self::import::CachedReview;
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::{Api, ApiSlug, ApiStatus, ApiSummary, ReservedPaths};
use crate::domain::applications::Application;
use crate::domain::audit::AuditObject;
use crate::domain::tokens::OutdatedJwts;
use crate::domain::values::{ApiId, ApplicationId, Issuer, LIST_ITEMS, Page, PageRequest};
use crate::service::applications;
use crate::service::gateway::health::HealthChecker;
use crate::service::shared::{
    AddressPolicy, BlockingPool, Code, Error, Input, ObjectLimit, Result, Validator, VisibleApi, WithRelated,
    authorize, commit_with_related, lifecycle, load_related,
};
use crate::service::subscriptions::blocks;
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
    pub(in crate::service) addresses: Arc<AddressPolicy>,
    pub(in crate::service) health: Arc<HealthChecker>,
    pub(in crate::service) reserved_paths: ReservedPaths,
    pub(in crate::service) limit: ObjectLimit,
    pub(in crate::service) max_public_replies: u32,
    pub(in crate::service) max_file_bytes: usize,
    /// Parses uploaded files, one at a time, since that can take much memory.
    pub(in crate::service) file_parsers: BlockingPool,
    /// Held from before a stored file is loaded, so that waiting requests do not each hold one.
    pub(in crate::service) stored_file_lock: Mutex<()>,
    pub(in crate::service) file_reviews: Cache<ApiId, CachedReview>,
}

impl ApiService {
    pub async fn list(
        &self,
        actor: &Actor,
        filter: &ApiFilter,
        page: &PageRequest,
    ) -> Result<WithRelated<Page<VisibleApi>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let is_wanted = |api: &ApiSummary| {
            let is_managed = actor.authority.manages_api(api);
            actor.sees_api(api)
                && filter.status.is_none_or(|status| status == api.status)
                && filter.managed.is_none_or(|wanted| wanted == is_managed)
        };
        let summaries = page.paginate(view.api_summaries().await?.into_iter().filter(is_wanted), |api| {
            format!("{}\n{}", api.slug, api.name)
        });
        let apis = view.apis(&summaries.items.iter().map(|api| api.id).collect::<Vec<_>>()).await?;
        load_related(
            &view,
            Page {
                items: apis.into_iter().map(|api| VisibleApi::by(&actor.authority, api)).collect(),
                total: summaries.total,
            },
        )
        .await
    }

    pub async fn get(&self, actor: &Actor, slug: &ApiSlug) -> Result<WithRelated<VisibleApi>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        load_related(&view, VisibleApi::by(&actor.authority, find_visible(&view, actor, slug).await?)).await
    }

    pub async fn create(&self, actor: &Actor, mut input: Input<ApiEdit>) -> Result<WithRelated<VisibleApi>> {
        let forbidden = self.forbidden_origins(actor, &input.0).await?;
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let Input(edit, validator) = &mut input;
        // Without an id the other fields are still worth checking.
        let slug = edit.id.clone().unwrap_or_default();
        if edit.id.is_none() {
            validator.missing("id");
        }
        let mut api = self.new_api(&tx, actor, slug, validator).await?;
        forbidden.reject_new(&api, &mut input);
        let outdated = self.save(&mut tx, actor, input, &mut api).await?;
        commit(tx, actor, &api, outdated).await
    }

    pub async fn update(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        mut input: Input<ApiEdit>,
    ) -> Result<WithRelated<VisibleApi>> {
        let forbidden = self.forbidden_origins(actor, &input.0).await?;
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let mut api = find_managed(&tx, actor, slug).await?;
        let Input(edit, validator) = &mut input;
        validator.keep_id(edit.id.as_ref(), slug);
        forbidden.reject_new(&api, &mut input);
        let outdated = self.save(&mut tx, actor, input, &mut api).await?;
        commit(tx, actor, &api, outdated).await
    }

    pub async fn delete(&self, actor: &Actor, slug: &ApiSlug) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&tx, actor, slug).await?;
        let rank = blocks::rank_at_api(actor, &api);
        blocks::check_may_delete(&tx, &api, rank).await?;
        let subscribers = tx.subscribers_of(api.id).await?;
        tx.delete_api(&api, rank).await?;
        lifecycle::erase_keyless_projects(&mut tx, &subscribers).await?;
        tx.audit(AuditObject::api(&api).in_organization(api.organization).deleted());
        Ok(tx.commit().await?)
    }

    pub async fn list_introspectors(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        page: &PageRequest,
    ) -> Result<Page<ApplicationId>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&view, actor, slug).await?;
        Ok(page.paginate(view.introspectors_of(api.id).await?, ToString::to_string))
    }

    /// The actor must manage both the API and the application, so that no stranger changes an application.
    pub async fn add_introspector(&self, actor: &Actor, slug: &ApiSlug, id: ApplicationId) -> Result<()> {
        let tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&tx, actor, slug).await?;
        let mut application = applications::find_fully_managed(&tx, actor, id).await?;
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

    /// The API's managers may remove any introspector, even an application that they do not manage.
    pub async fn remove_introspector(&self, actor: &Actor, slug: &ApiSlug, id: ApplicationId) -> Result<()> {
        let tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let api = find_managed(&tx, actor, slug).await?;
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
        validator: &mut Validator,
    ) -> Result<Api> {
        if actor.authority.sites.is_some() {
            return Err(Error::forbidden("an integration key that is limited to sites cannot add one"));
        }
        let owner = actor.account.id;
        self.limit.check(
            actor,
            view.api_summaries().await?.iter().filter(|api| api.owner == owner).count() as u64,
            "APIs",
        )?;
        if is_taken(view, actor, &slug).await? {
            validator.reject("id", Code::Taken, "is taken");
        } else if let Some(deleted) = view.tombstone(&slug).await?
            && deleted.deleted_by > actor.authority.rank_over(deleted.owner, deleted.organization)
        {
            validator.reject("id", Code::Outranked, "is that of an API which someone above you deleted");
        }
        let organization = actor.integration_organization();
        Ok(Api { owner, organization, status: ApiStatus::Created, ..Api::new(slug) })
    }
}

pub(super) async fn is_taken(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<bool> {
    // Live tokens may name a deleted API as their audience, so its id is reserved for its last owner.
    let last_owner = view.tombstone(slug).await?.map(|deleted| deleted.owner);
    let was_a_strangers =
        last_owner.is_some_and(|owner| owner != Some(actor.account.id) && !actor.is_admin());
    Ok(was_a_strangers || view.api_named(slug).await?.is_some())
}

async fn save_introspector(mut tx: Tx<'_>, api: &Api, mut application: Application) -> Result<()> {
    tx.save_application(&mut application).await?;
    tx.audit(AuditObject::api(api).updated(&["introspectors"]));
    tx.audit(AuditObject::application(application.id).updated(&["introspects"]));
    Ok(tx.commit().await?)
}

pub(super) async fn find(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Option<Api>> {
    Ok(view.api_named(slug).await?.filter(|api| actor.sees_api(&api.summary())))
}

pub(super) async fn find_visible(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    find(view, actor, slug).await?.ok_or_else(|| Error::not_found("API"))
}

pub(super) async fn find_managed(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    require_manager(actor, find_visible(view, actor, slug).await?)
}

pub(super) fn require_manager(actor: &Actor, api: Api) -> Result<Api> {
    actor
        .authority
        .rank_over_api(&api.summary())
        .map(|_| api)
        .ok_or_else(|| Error::forbidden("only the API's managers may do that"))
}

pub(super) async fn commit(
    tx: Tx<'_>,
    actor: &Actor,
    api: &Api,
    outdated_jwts: OutdatedJwts,
) -> Result<WithRelated<VisibleApi>> {
    let saved = tx
        .api(api.id)
        .await?
        .map(|api| VisibleApi { outdated_jwts, ..VisibleApi::by(&actor.authority, api) });
    commit_with_related(tx, saved).await
}

pub(super) async fn find_as_manager(view: &View<'_>, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
    require_manager(actor, view.api_named(slug).await?.ok_or_else(|| Error::not_found("API"))?)
}
