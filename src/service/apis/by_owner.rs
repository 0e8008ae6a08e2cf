//! APIs by their owner, for interfaces in which an API's id is no secret.

use super::{ApiService, find_as_manager};
use crate::domain::accounts::{Actor, Module, OrganizationSlug};
use crate::domain::apis::{Api, ApiSlug, ApiSummary};
use crate::domain::values::{AccountId, OrganizationId, Page, PageRequest, Search};
use crate::service::accounts::organizations;
use crate::service::apis;
use crate::service::shared::{
    Error, Result, VisibleApi, WithRelated, authorize, load_related, require_admin,
};
use crate::store::View;

pub enum OwnerFilter {
    /// The account's objects that are in no organization.
    Account(AccountId),
    Organization(OrganizationSlug),
    Everyones,
}

/// Returns a predicate that applies `whose` to an object's owner and organization.
pub async fn owner_predicate(
    view: &View<'_>,
    actor: &Actor,
    whose: OwnerFilter,
) -> Result<impl Fn(Option<AccountId>, Option<OrganizationId>) -> bool + use<>> {
    let wanted = match whose {
        OwnerFilter::Account(id) if actor.authority.owner == Some(id) => Some((Some(id), None)),
        OwnerFilter::Account(id) => require_admin(actor).map(|()| Some((Some(id), None)))?,
        OwnerFilter::Organization(slug) => Some((None, Some(find_administered(view, actor, &slug).await?))),
        OwnerFilter::Everyones => require_admin(actor).map(|()| None)?,
    };
    Ok(move |owner, organization: Option<_>| {
        wanted
            .is_none_or(|wanted| wanted == (if organization.is_some() { None } else { owner }, organization))
    })
}

async fn find_administered(
    view: &View<'_>,
    actor: &Actor,
    slug: &OrganizationSlug,
) -> Result<OrganizationId> {
    let id = organizations::find(view, actor, slug).await?.map(|found| found.id);
    id.filter(|id| actor.authority.rank_over_organization(*id).is_some())
        .ok_or_else(|| Error::forbidden("you are not an administrator of that organization"))
}

pub async fn summaries_of(view: &View<'_>, actor: &Actor, whose: OwnerFilter) -> Result<Vec<ApiSummary>> {
    let is_chosen = owner_predicate(view, actor, whose).await?;
    let mut summaries = view.api_summaries().await?;
    summaries.retain(|api| is_chosen(Some(api.owner), api.organization) && actor.authority.manages_api(api));
    Ok(summaries)
}

async fn load_whole(
    view: &View<'_>,
    summaries: &[ApiSummary],
    is_managed: bool,
) -> Result<WithRelated<Page<VisibleApi>>> {
    let apis = view.apis(&Vec::from_iter(summaries.iter().map(|api| api.id))).await?;
    load_related(
        view,
        Page {
            total: apis.len() as u64,
            items: apis
                .into_iter()
                .map(|api| VisibleApi { api, is_managed, outdated_jwts: Default::default() })
                .collect(),
        },
    )
    .await
}

impl ApiService {
    pub async fn require_organization_admin(&self, actor: &Actor, slug: &OrganizationSlug) -> Result<()> {
        find_administered(&authorize::begin_read(&self.store, actor, Module::Apis).await?, actor, slug)
            .await
            .map(drop)
    }

    /// An API's id is no secret here, so someone else's API is forbidden rather than not found.
    pub async fn require_manager_of(&self, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
        find_as_manager(&authorize::begin_read(&self.store, actor, Module::Apis).await?, actor, slug).await
    }

    pub async fn list_by_owner(
        &self,
        actor: &Actor,
        whose: OwnerFilter,
    ) -> Result<WithRelated<Page<VisibleApi>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        load_whole(&view, &summaries_of(&view, actor, whose).await?, true).await
    }

    /// Lists the APIs that have `label` and are visible to everyone. It needs no sign-in.
    pub async fn list_public(
        &self,
        label: &str,
        search: Option<Search>,
        at_most: Option<u32>,
    ) -> Result<WithRelated<Page<VisibleApi>>> {
        let view = self.store.view().await?;
        let listed = view.apis_labelled(label).await?;
        let cap = self.max_public_replies;
        let summaries = view
            .api_summaries()
            .await?
            .into_iter()
            .filter(|api| api.is_open_to_all() && listed.contains(&api.id));
        let page = PageRequest { number: 1, size: at_most.unwrap_or(cap).min(cap), search };
        load_whole(&view, &page.paginate(summaries, |api| format!("{}\n{}", api.slug, api.name)).items, false)
            .await
    }

    pub async fn get_as_manager(&self, actor: &Actor, slug: &ApiSlug) -> Result<WithRelated<VisibleApi>> {
        let view = authorize::begin_read(&self.store, actor, Module::Apis).await?;
        load_related(&view, VisibleApi::by(&actor.authority, find_as_manager(&view, actor, slug).await?))
            .await
    }

    pub async fn is_id_taken(&self, actor: &Actor, slug: &ApiSlug) -> Result<bool> {
        apis::is_taken(&authorize::begin_read(&self.store, actor, Module::Apis).await?, actor, slug).await
    }
}
