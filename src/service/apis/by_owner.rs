//! APIs by their owner, for interfaces in which an API's id is no secret.

use super::edit::ApiEdit;
use super::{ApiService, connected};
use crate::domain::accounts::access::{Actor, Module};
use crate::domain::accounts::account::OrganizationSlug;
use crate::domain::apis::api::{Api, ApiHead, ApiSlug};
use crate::domain::values::id::{AccountId, OrganizationId};
use crate::domain::values::page::{Page, PageRequest, Search};
use crate::domain::values::text::Text;
use crate::service::accounts::organizations;
use crate::service::apis;
use crate::service::shared::authorize::{self, require_admin};
use crate::service::shared::error::{Code, Error, Result};
use crate::service::shared::related::{SeenApi, Shown, show};
use crate::service::shared::validation::Input;
use crate::store::View;

pub enum Whose {
    /// Those that are in no organization.
    Account(AccountId),
    Organization(OrganizationSlug),
    Everyones,
}

/// Decides by an object's owner and organization.
pub async fn chosen(
    view: &View<'_>,
    actor: &Actor,
    whose: Whose,
) -> Result<impl Fn(Option<AccountId>, Option<OrganizationId>) -> bool + use<>> {
    let wanted = match whose {
        Whose::Account(id) if actor.reach.owner == Some(id) => Some((Some(id), None)),
        Whose::Account(id) => require_admin(actor).map(|()| Some((Some(id), None)))?,
        Whose::Organization(slug) => Some((None, Some(administered(view, actor, &slug).await?))),
        Whose::Everyones => require_admin(actor).map(|()| None)?,
    };
    Ok(move |owner, organization: Option<_>| {
        wanted
            .is_none_or(|wanted| wanted == (if organization.is_some() { None } else { owner }, organization))
    })
}

async fn administered(view: &View<'_>, actor: &Actor, slug: &OrganizationSlug) -> Result<OrganizationId> {
    let id = organizations::find(view, actor, slug).await?.map(|found| found.id);
    id.filter(|id| actor.reach.over_organization(*id).is_some())
        .ok_or_else(|| Error::forbidden("you are not an administrator of that organization"))
}

pub async fn heads_of(view: &View<'_>, actor: &Actor, whose: Whose) -> Result<Vec<ApiHead>> {
    let (is_chosen, mut heads) = (chosen(view, actor, whose).await?, view.api_heads().await?);
    heads.retain(|api| is_chosen(Some(api.owner), api.organization) && actor.reach.over_api(api).is_some());
    Ok(heads)
}

async fn in_full(view: &View<'_>, heads: &[ApiHead], is_managed: bool) -> Result<Shown<Page<SeenApi>>> {
    let apis = view.apis(&Vec::from_iter(heads.iter().map(|api| api.id))).await?;
    show(
        view,
        Page {
            total: apis.len() as u64,
            items: apis.into_iter().map(|api| SeenApi { api, is_managed }).collect(),
        },
    )
    .await
}

impl ApiService {
    pub async fn require_organization_admin(&self, actor: &Actor, slug: &OrganizationSlug) -> Result<()> {
        administered(&authorize::read(&self.store, actor, Module::Apis).await?, actor, slug).await.map(drop)
    }

    /// Between two systems an API's id is no secret, so any other's API is forbidden rather than not found.
    pub async fn require_manager_of(&self, actor: &Actor, slug: &ApiSlug) -> Result<Api> {
        connected(&authorize::read(&self.store, actor, Module::Apis).await?, actor, slug).await
    }

    pub async fn list_by_owner(&self, actor: &Actor, whose: Whose) -> Result<Shown<Page<SeenApi>>> {
        let view = authorize::read(&self.store, actor, Module::Apis).await?;
        in_full(&view, &heads_of(&view, actor, whose).await?, true).await
    }

    /// Lists the APIs that have `label` and are visible to everyone. It needs no sign-in.
    pub async fn list_public(
        &self,
        label: &str,
        search: Option<Search>,
        at_most: Option<u32>,
    ) -> Result<Shown<Page<SeenApi>>> {
        let view = self.store.view().await?;
        let (listed, cap) = (view.apis_labelled(label).await?, self.max_public_replies);
        let heads = view
            .api_heads()
            .await?
            .into_iter()
            .filter(|api| api.is_open_to_all() && listed.contains(&api.id));
        let page = PageRequest { number: 1, size: at_most.unwrap_or(cap).min(cap), search };
        in_full(&view, &page.cut(heads, |api| format!("{}\n{}", api.slug, api.name)).items, false).await
    }

    pub async fn get_as_manager(&self, actor: &Actor, slug: &ApiSlug) -> Result<Shown<SeenApi>> {
        let view = authorize::read(&self.store, actor, Module::Apis).await?;
        show(&view, SeenApi::by(&actor.reach, connected(&view, actor, slug).await?)).await
    }

    pub async fn is_id_taken(&self, actor: &Actor, slug: &ApiSlug) -> Result<bool> {
        apis::is_taken(&authorize::read(&self.store, actor, Module::Apis).await?, actor, slug).await
    }
}
