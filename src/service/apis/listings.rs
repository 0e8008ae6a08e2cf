//! Listings of the APIs that a viewer may see. The viewer need not be signed in.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::{ApiService, require_manager};
use crate::domain::accounts::{AccessMode, Actor, Module, OrganizationSlug};
use crate::domain::apis::{Api, ApiSlug, ApiStatus, ApiSummary, Rating};
use crate::domain::values::{Name, Page, PageRequest, Text};
use crate::formats::openapi::console;
use crate::service::shared::{Error, Result, check_module};
use crate::store::{Store, View};

/// None for someone who is not signed in.
pub type Viewer<'a> = Option<&'a Actor>;

pub struct ApiListing {
    pub api: Api,
    pub is_managed: bool,
    /// Its organization's name, or else its owner's display name.
    pub publisher: Option<Name>,
    pub organization: Option<OrganizationSlug>,
    pub rating: Rating,
    pub has_logo: bool,
    /// The API's other versions that the viewer may see, oldest first.
    pub other_versions: Vec<ApiSummary>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ListingFilter {
    /// The visible APIs whose status allows calls. Of an API's versions, it is the one that a newcomer should take.
    Callable,
    Managed,
}

impl ApiService {
    /// Sorted by name. A search looks in the id, the name and the description.
    pub async fn listings(
        &self,
        viewer: Viewer<'_>,
        filter: ListingFilter,
        page: &PageRequest,
    ) -> Result<Page<ApiListing>> {
        let view = view_for(&self.store, viewer).await?;
        let mut summaries = view.api_summaries().await?;
        summaries.retain(|api| match filter {
            ListingFilter::Callable => api.status.is_callable() && sees(viewer, api),
            ListingFilter::Managed => manages(viewer, api),
        });
        let ids = Vec::from_iter(summaries.iter().filter(|_| page.search.is_some()).map(|api| api.id));
        let descriptions = view.api_descriptions(&ids).await?;
        let text_of = |api: &ApiSummary| {
            format!("{}\n{}\n{}", api.slug, api.name, descriptions.get(&api.id).map_or("", Text::as_str))
        };
        summaries = page.search_in(summaries, text_of);
        if filter == ListingFilter::Callable {
            summaries = best_versions(summaries);
        }
        summaries.sort_by_cached_key(|api| (api.name.key(), api.id));
        let Page { items, total } = page.page_of(summaries).map(|api| api.id);

        let mut apis = view.apis(&items).await?;
        apis.sort_by_key(|api| items.iter().position(|id| *id == api.id));
        Ok(Page { items: to_listings(&view, viewer, apis).await?, total })
    }

    pub async fn listing(&self, viewer: Viewer<'_>, slug: &ApiSlug) -> Result<ApiListing> {
        let view = view_for(&self.store, viewer).await?;
        let api = find_listed(&view, viewer, slug).await?;
        to_listings(&view, viewer, vec![api]).await?.pop().ok_or_else(|| Error::not_found("API"))
    }

    pub async fn managed_listing(&self, actor: &Actor, slug: &ApiSlug) -> Result<ApiListing> {
        let listing = self.listing(Some(actor), slug).await?;
        Ok(ApiListing { api: require_manager(actor, listing.api)?, ..listing })
    }

    pub async fn logo(&self, viewer: Viewer<'_>, slug: &ApiSlug) -> Result<Vec<u8>> {
        let view = view_for(&self.store, viewer).await?;
        view.logo(find_listed(&view, viewer, slug).await?.id).await?.ok_or_else(|| Error::not_found("logo"))
    }

    /// The OpenAPI JSON for the portal's console, based on the API's uploaded file if it has one.
    pub async fn console_document(&self, viewer: Viewer<'_>, slug: &ApiSlug) -> Result<String> {
        let _turn = self.stored_file_lock.lock().await;
        let view = view_for(&self.store, viewer).await?;
        let api = find_listed(&view, viewer, slug).await?;
        let file = view.openapi_file(api.id).await?;
        let base = self.issuer.path(api.context.as_str());
        drop(view);
        let write = move || console::document(&api, file.as_ref().map(|file| file.json.as_str()), &base);
        Ok(self.file_parsers.run(write).await?)
    }
}

/// One version of each API: a published one if there is any, and of those the default or else the highest.
fn best_versions(mut apis: Vec<ApiSummary>) -> Vec<ApiSummary> {
    apis.sort_by_cached_key(|api| {
        Reverse((api.status == ApiStatus::Published, api.default_context.is_some(), api.version_order()))
    });
    let mut seen = HashSet::new();
    apis.retain(|api| seen.insert(api.first_version().clone()));
    apis
}

fn sees(viewer: Viewer<'_>, api: &ApiSummary) -> bool {
    viewer.map_or_else(|| api.is_open_to_all(), |actor| actor.sees_api(api))
}

pub fn manages(viewer: Viewer<'_>, api: &ApiSummary) -> bool {
    viewer.is_some_and(|actor| actor.authority.manages_api(api))
}

pub(super) async fn find_listed(view: &View<'_>, viewer: Viewer<'_>, slug: &ApiSlug) -> Result<Api> {
    view.api_named(slug)
        .await?
        .filter(|api| sees(viewer, &api.summary()))
        .ok_or_else(|| Error::not_found("API"))
}

async fn to_listings(view: &View<'_>, viewer: Viewer<'_>, apis: Vec<Api>) -> Result<Vec<ApiListing>> {
    let (ids, owners): (Vec<_>, Vec<_>) = apis.iter().map(|api| (api.id, api.owner)).unzip();
    let ratings = view.ratings(&ids).await?;
    let logos = view.apis_with_logos(&ids).await?;
    let owners = view.display_names(&owners).await?;
    let organizations: HashMap<_, _> =
        view.organizations().await?.into_iter().map(|found| (found.id, found)).collect();
    let organization = |api: &Api| organizations.get(&api.organization?);
    let listing = |api: Api| ApiListing {
        is_managed: manages(viewer, &api.summary()),
        publisher: organization(&api).map(|found| &found.name).or(owners.get(&api.owner)).cloned(),
        organization: organization(&api).map(|found| found.slug.clone()),
        rating: ratings.get(&api.id).copied().unwrap_or_default(),
        has_logo: logos.contains(&api.id),
        other_versions: api.other_versions.iter().filter(|other| sees(viewer, other)).cloned().collect(),
        api,
    };
    Ok(apis.into_iter().map(listing).collect())
}

pub(super) async fn view_for<'a>(store: &'a Store, viewer: Viewer<'_>) -> Result<View<'a>> {
    viewer.map_or(Ok(()), |actor| check_module(actor, Some(Module::Apis), AccessMode::Read))?;
    Ok(store.view().await?)
}
