//! Applications.

pub mod credentials;
pub mod key_pairs;
pub mod trust_edit;
pub mod with_scopes;

use std::collections::HashSet;
use std::sync::Arc;

use crate::domain::accounts::{Actor, Module, OrganizationSlug};
use crate::domain::apis::Api;
use crate::domain::applications::{Application, ApplicationSettings, CustomClaims, RedirectUri};
use crate::domain::audit::AuditObject;
use crate::domain::values::{AccountId, ApplicationId, Name, Page, PageRequest, RowId, Text};
use crate::service::accounts::organizations;
use crate::service::shared::{
    Code, Error, Input, ObjectLimit, Ownership, Result, WithRelated, authorize, commit_with_related,
    lifecycle, load_related,
};
use crate::store::{Store, Tx, View};

const DEFAULT_STAYS: &str = "every account keeps its DefaultApplication";

#[derive(Default)]
pub struct ApplicationEdit {
    pub name: Option<Name>,
    pub settings: ApplicationSettings,
    pub ownership: Ownership,
    pub redirect_uris: Option<Vec<RedirectUri>>,
    pub claims: Option<Option<CustomClaims>>,
}

#[derive(Default)]
pub struct ApplicationFilter {
    pub owner: Option<AccountId>,
    pub organization: Option<OrganizationSlug>,
}

/// Manages applications.
pub struct ApplicationService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) limit: ObjectLimit,
}

impl ApplicationService {
    pub async fn list(
        &self,
        actor: &Actor,
        filter: &ApplicationFilter,
        page: &PageRequest,
    ) -> Result<WithRelated<Page<Application>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Applications).await?;
        let mut organization = None;
        if let Some(slug) = &filter.organization {
            let Some(found) = organizations::find(&view, actor, slug).await? else {
                return load_related(&view, Page::empty()).await;
            };
            organization = Some(found.id);
        }
        load_related(
            &view,
            view.page_of_applications(&actor.authority, filter.owner, organization, page).await?,
        )
        .await
    }

    pub async fn get(&self, actor: &Actor, id: ApplicationId) -> Result<WithRelated<Application>> {
        let view = authorize::begin_read(&self.store, actor, Module::Applications).await?;
        load_related(&view, find_managed(&view, actor, id).await?).await
    }

    pub async fn create(
        &self,
        actor: &Actor,
        input: Input<ApplicationEdit>,
    ) -> Result<WithRelated<Application>> {
        let tx = authorize::begin_write(&self.store, actor, Module::Applications).await?;
        let blank = self.new_application(&tx, actor).await?;
        save(tx, actor, blank, input).await
    }

    /// Sorted by name. Includes APIs that are no longer listed for the actor, since a subscriber knows them.
    pub async fn subscribed_apis(&self, actor: &Actor, id: ApplicationId) -> Result<Vec<Api>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let subscriptions = find_fully_managed(&view, actor, id).await?.subscriptions;
        let mut apis = view
            .apis(&Vec::from_iter(
                subscriptions.iter().filter(|found| found.is_current()).map(|found| found.api),
            ))
            .await?;
        apis.sort_by_cached_key(|api| api.name.key());
        Ok(apis)
    }

    /// An application that an integration key creates has no owner, so it gets no roles from the key's maker.
    pub(super) async fn new_application(&self, view: &View<'_>, actor: &Actor) -> Result<Application> {
        let siblings = match actor.integration_organization() {
            Some(organization) => view.applications_in(organization).await?,
            None => view.applications_of(actor.account.id).await?,
        };
        self.limit.check(actor, siblings.len() as u64, "applications")?;
        let owner = actor.person().map(|account| account.id);
        Ok(Application {
            owner,
            organization: actor.integration_organization(),
            ..Application::new(actor.account.id, Name::default())
        })
    }

    pub async fn update(
        &self,
        actor: &Actor,
        id: ApplicationId,
        input: Input<ApplicationEdit>,
    ) -> Result<WithRelated<Application>> {
        let tx = authorize::begin_write(&self.store, actor, Module::Applications).await?;
        let application = find_fully_managed(&tx, actor, id).await?;
        save(tx, actor, application, input).await
    }

    pub async fn delete(&self, actor: &Actor, id: ApplicationId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Applications).await?;
        if find_fully_managed(&tx, actor, id).await?.is_default() {
            return Err(Error::new(Code::WrongState, DEFAULT_STAYS));
        }
        lifecycle::delete_application(&mut tx, id).await?;
        Ok(tx.commit().await?)
    }
}

pub(super) async fn find(view: &View<'_>, actor: &Actor, id: ApplicationId) -> Result<Option<Application>> {
    Ok(view
        .application(id)
        .await?
        .filter(|application| actor.authority.rank_over_application(application).is_some()))
}

async fn find_managed(view: &View<'_>, actor: &Actor, id: ApplicationId) -> Result<Application> {
    find(view, actor, id).await?.ok_or_else(|| Error::not_found("application"))
}

/// Finds an application for an action that affects every API it uses, such as reading its keys. An
/// integration key must manage all of those APIs.
pub(super) async fn find_fully_managed(
    view: &View<'_>,
    actor: &Actor,
    id: ApplicationId,
) -> Result<Application> {
    let application = find_managed(view, actor, id).await?;
    if actor.integration_organization().is_some() {
        let apis = view.api_summaries().await?;
        let within: HashSet<_> =
            apis.iter().filter(|api| actor.authority.manages_api(api)).map(|api| api.id).collect();
        let subscribed = application
            .subscriptions
            .iter()
            .filter(|subscription| subscription.is_current())
            .map(|subscription| &subscription.api);
        if !subscribed.chain(&application.introspects).all(|api| within.contains(api)) {
            return Err(Error::forbidden(
                "the application uses an API that this integration key may not touch",
            ));
        }
    }
    Ok(application)
}

async fn save(
    mut tx: Tx<'_>,
    actor: &Actor,
    before: Application,
    input: Input<ApplicationEdit>,
) -> Result<WithRelated<Application>> {
    let id = write(&mut tx, actor, before, input).await?.id;
    let saved = tx.application(id).await?;
    commit_with_related(tx, saved).await
}

pub(super) async fn write(
    tx: &mut Tx<'_>,
    actor: &Actor,
    before: Application,
    Input(edit, mut validator): Input<ApplicationEdit>,
) -> Result<Application> {
    let mut application = before.clone();
    let default = Application::new(actor.account.id, Name::default());
    validator.set("name", edit.name, &mut application.name);
    validator.settings(edit.settings, &default, &mut application);
    validator.set("redirect_uris", edit.redirect_uris, &mut application.redirect_uris);
    // Omitted claims are kept even in a replace, or an owner's update would have to remove them.
    if validator.set("claims", edit.claims.map(Option::unwrap_or_default), &mut application.claims)
        && !actor.is_admin()
    {
        validator.reject("claims", Code::Forbidden, "can be changed only by an administrator");
    }
    edit.ownership
        .edit(tx, actor, &mut validator, &mut application.owner, &mut application.organization)
        .await?;

    if application.owner.is_none()
        && application.organization.is_none()
        && !validator.has_error_for("owner_id")
    {
        validator.reject("organization", Code::Required, "is required for an application that has no owner");
    }
    // Moving the application in would make its standing blocks apply to the whole organization.
    if let Some(organization) = application.organization.filter(|id| before.organization != Some(*id))
        && actor.authority.rank_over_organization(organization).is_none()
        && application
            .subscriptions
            .iter()
            .any(|subscription| subscription.rank_to_lift_withdrawals().is_some())
    {
        validator.reject(
            "organization",
            Code::Forbidden,
            "can be set only by its administrators while a block of the application stands",
        );
    }
    if before.project_id.is_some() {
        // A project's id is unique only within its project owner, which is also where its portal looks it up.
        let moves = [
            ("owner_id", application.owner != before.owner),
            ("organization", application.organization != before.organization),
        ];
        for (field, _) in moves.into_iter().filter(|(_, moves)| *moves) {
            validator.reject(field, Code::WrongState, "cannot change for a portal's project");
        }
    } else if before.is_default() && (!application.is_default() || application.owner != before.owner) {
        validator.reject(
            if application.is_default() { "owner_id" } else { "name" },
            Code::WrongState,
            format!("cannot change: {DEFAULT_STAYS}"),
        );
    } else if let Some(owner) = application.owner
        && tx.application_named(owner, &application.name).await?.is_some_and(|other| other != application.id)
    {
        validator.reject("name", Code::Taken, "is the name of another of the owner's applications");
    }

    let changed = validator.finish()?;
    if !changed.is_empty() {
        tx.save_application(&mut application).await?;
        let object = AuditObject::application(application.id);
        tx.audit(if before.id.is_saved() { object.updated(&changed) } else { object.created() });
    }
    Ok(application)
}
