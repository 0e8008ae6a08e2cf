//! Changing an API's fields.

use super::{ApiService, checks, endpoints, public_urls, versions};
use crate::domain::accounts::{Actor, Rank, Username};
use crate::domain::apis::{
    Access, Annotation, Api, ApiSettings, ApiSlug, ApiStatus, BaseUrl, Context, CredentialHeader,
    EndpointUrl, Exposure, Method, PathTemplate, PrefixedScope, Resource, Resources, Scope, ScopeName,
    ScopeSettings, Security, UpstreamAuth, UpstreamCredential, UpstreamScheme, UpstreamSecret, UrlStatus,
};
use crate::domain::applications::KeyType;
use crate::domain::audit::AuditObject;
use crate::domain::tokens::OutdatedJwts;
use crate::domain::values::{Name, RowId, Settings};
use crate::service::projects::remote_edit::RemoteEdit;
use crate::service::shared::{Code, Input, Ownership, Result, Validator};
use crate::service::subscriptions::blocks::rank_at_api;
use crate::store::{Tx, View};

#[derive(Default)]
pub struct ApiEdit {
    pub id: Option<ApiSlug>,
    pub name: Option<Name>,
    pub settings: ApiSettings,
    pub ownership: Ownership,
    pub status: Option<ApiStatus>,
    pub context: Option<Context>,
    pub is_default_version: Option<bool>,
    pub public_url: Option<Option<BaseUrl>>,
    pub public_url_confirmed: Option<Option<bool>>,
    pub endpoints: Option<Vec<EndpointUrl>>,
    pub sandbox_endpoints: Option<Vec<EndpointUrl>>,
    pub upstream_credential: Option<Option<UpstreamEdit>>,
    pub provider: Option<Option<RemoteEdit>>,
    pub exposure: Option<Option<Exposure>>,
    pub labels: Option<Option<Vec<Name>>>,
    pub annotations: Vec<Annotation>,
    /// Replaces only the API's `gk_` scopes. `scopes` replaces them all.
    pub prefixed_scopes: Option<Vec<PrefixedScope>>,
    pub scopes: Option<Vec<ScopeEdit>>,
    pub resources: Option<Vec<ResourceEdit>>,
    /// An import states every path anew, so no `{name+}` keeps its legacy meaning.
    pub is_import: bool,
}

#[derive(Default)]
pub struct UpstreamEdit {
    pub kind: Option<UpstreamAuth>,
    pub username: Option<Username>,
    pub header: Option<CredentialHeader>,
    pub secret: Option<UpstreamSecret>,
    /// Whether the API's managers may read the secret back.
    pub is_readable: bool,
}

#[derive(Default)]
pub struct ScopeEdit {
    pub name: Option<ScopeName>,
    pub settings: ScopeSettings,
}

#[derive(Default)]
pub struct ResourceEdit {
    pub method: Option<Method>,
    pub path: Option<PathTemplate>,
    pub scope: Option<Option<ScopeName>>,
    pub security: Option<Option<Security>>,
    pub is_public: Option<bool>,
}

impl From<Resource> for ResourceEdit {
    fn from(Resource { method, path, access, .. }: Resource) -> Self {
        Self {
            method: Some(method),
            path: Some(path),
            scope: None,
            security: Some(access.security().cloned()),
            is_public: Some(access.is_public()),
        }
    }
}

impl ApiService {
    /// Validates and saves a change to an API. Every interface changes an API through this.
    pub(super) async fn save(
        &self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        Input(edit, mut validator): Input<ApiEdit>,
        api: &mut Api,
    ) -> Result<OutdatedJwts> {
        let before = api.clone();
        let states_secret =
            matches!(edit.upstream_credential, Some(Some(UpstreamEdit { secret: Some(_), .. })));
        edit_api(tx, actor, edit, &mut validator, api).await?;
        if !states_secret && !actor.is_admin() && !api.upstream_secret_is_readable {
            checks::check_secret_is_restated_for_new_hosts(&before, api, &mut validator);
        }
        endpoints::check_health_check_stays_below(actor, &before, api, &mut validator);
        // An invalid id also makes the default context and scope prefix invalid, so skip their checks.
        if !validator.has_error_for("id") {
            checks::check_names(actor, &before, api, &mut validator);
            versions::claim_default(tx, actor, &before, api, &mut validator).await?;
            checks::check_rules(tx, api, self.reserved_paths, &mut validator).await?;
        }
        let is_newly_confirmed = api.public_url_status != before.public_url_status
            && api.public_url_status == UrlStatus::Confirmed;
        if api.public_url != before.public_url || is_newly_confirmed {
            public_urls::claim(tx, actor, &self.issuer, api, &mut validator).await?;
        }
        let rank = rank_at_api(actor, &before);
        checks::check_closed_api_stays(rank, &before, api, &mut validator);
        checks::check_denied_scopes_stay(tx, rank, &before, api, &mut validator).await?;
        let changed = validator.finish()?;
        let outdated = tx.count_outdated_jwts(api.id, &api.new_scope_names()).await?;
        if !before.id.is_saved() || !changed.is_empty() {
            tx.save_apis(&mut [api]).await?;
            tx.audit(if before.id.is_saved() {
                AuditObject::api(api).updated(&changed)
            } else {
                AuditObject::api(api).created()
            });
        }
        Ok(outdated)
    }
}

async fn edit_api(
    view: &View<'_>,
    actor: &Actor,
    edit: ApiEdit,
    validator: &mut Validator,
    api: &mut Api,
) -> Result<()> {
    let default = Api::new(api.slug.clone());
    validator.field("name", edit.name, default.name.clone(), &mut api.name);
    validator.settings(edit.settings, &default, api);
    edit_status(rank_at_api(actor, api), edit.status, validator, api);
    validator.field("context", edit.context, default.context, &mut api.context);
    validator.field("default_version", edit.is_default_version, false, &mut api.is_default_version);
    public_urls::edit(actor, edit.public_url, edit.public_url_confirmed.flatten(), validator, api);

    let mut owner = Some(api.owner);
    edit.ownership.edit(view, actor, validator, &mut owner, &mut api.organization).await?;
    api.owner = owner.unwrap_or(api.owner);

    let (setter_kind, set_by) = actor.url_setter();
    for (field, key_type, given) in [
        ("endpoints", KeyType::Production, edit.endpoints),
        ("sandbox_endpoints", KeyType::Sandbox, edit.sandbox_endpoints),
    ] {
        let mut urls = api.endpoint_urls(key_type);
        validator.field(field, given, Vec::new(), &mut urls);
        api.set_endpoints(key_type, urls, setter_kind, set_by);
    }

    // Only a request that supplies the secret may decide whether it can be read back.
    let stated = edit
        .upstream_credential
        .as_ref()
        .and_then(|given| given.as_ref().filter(|given| given.secret.is_some()));
    validator.set("trust", stated.map(|stated| stated.is_readable), &mut api.upstream_secret_is_readable);
    let upstream = edit.upstream_credential.map(|given| to_upstream_credential(given?, api, validator));
    validator.field("upstream_credential", upstream, None, &mut api.upstream_credential);

    validator.remote("provider", edit.provider, actor, &mut api.provider);

    validator.field("expose", edit.exposure, None, &mut api.exposure);
    validator.field("labels", edit.labels, None, &mut api.labels);

    for Annotation { field, key, value } in edit.annotations {
        if api.annotations.set(key, value) {
            validator.note_change(field);
        }
    }
    let scopes = edit
        .scopes
        .map(|scopes| to_scopes(scopes, api, validator))
        .or(edit.prefixed_scopes.map(|prefixed| api.scopes_with_prefixed(prefixed)));
    validator.field("scopes", scopes, Vec::new(), &mut api.scopes);
    let mut resources = edit.resources.map(|resources| to_resources(resources, validator));
    if !edit.is_import {
        resources = resources.map(|resources| resources.keeping_legacy_paths_of(&api.resources));
    }
    validator.field("resources", resources, default.resources, &mut api.resources);
    Ok(())
}

/// Responses omit the secret, so an edit without one keeps the old secret if the scheme is unchanged.
fn to_upstream_credential(
    edit: UpstreamEdit,
    api: &Api,
    validator: &mut Validator,
) -> Option<UpstreamCredential> {
    let scheme = UpstreamScheme::new(edit.kind?, edit.username, edit.header)
        .map_err(|(field, reason)| {
            validator.reject(format!("upstream_credential.{field}"), Code::Invalid, reason)
        })
        .ok()?;
    let kept = api.upstream_credential.as_ref().filter(|old| old.scheme == scheme);
    let secret = edit.secret.or_else(|| kept.map(|old| old.secret.clone()));
    if secret.is_none() {
        validator.reject(
            "upstream_credential.secret",
            Code::Required,
            "is required, unless the rest stays as it is",
        );
    }
    Some(UpstreamCredential { scheme, secret: secret? })
}

fn edit_status(rank: Rank, given: Option<ApiStatus>, validator: &mut Validator, api: &mut Api) {
    let Some(status) = validator.new_value("status", given, ApiStatus::Created) else { return };
    let mut before = (api.status, api.withdrawal);
    if let Err(reason) = api.set_status(status, rank) {
        validator.reject("status", Code::Outranked, reason);
    }
    validator.set("status", Some((api.status, api.withdrawal)), &mut before);
}

/// A scope that keeps its name keeps its approvals.
fn to_scopes(edits: Vec<ScopeEdit>, api: &Api, validator: &mut Validator) -> Vec<Scope> {
    let mut scopes: Vec<Scope> = Vec::new();
    for (index, edit) in edits.into_iter().enumerate() {
        let Some(name) = edit.name else { continue };
        if scopes.iter().any(|earlier| earlier.name == name) {
            validator.reject(format!("scopes[{index}].name"), Code::Invalid, "is listed twice");
        }
        let (id, is_legacy) = api.scope(&name).map(|old| (old.id, old.is_legacy)).unwrap_or_default();
        let mut scope = Scope { id, is_legacy, name, ..Scope::default() };
        edit.settings.apply_to(&mut scope);
        scopes.push(scope);
    }
    scopes
}

fn to_resources(edits: Vec<ResourceEdit>, validator: &mut Validator) -> Resources {
    let mut resources = Resources::default();
    for (index, edit) in edits.into_iter().enumerate() {
        let (Some(method), Some(path)) = (edit.method, edit.path) else { continue };
        let access =
            Access::from_fields(edit.scope.flatten(), edit.security.flatten(), edit.is_public == Some(true));
        let pushed = access.and_then(|access| {
            resources.push(Resource::new(method, path, access)).map_err(|reason| ("path", reason))
        });
        if let Err((field, reason)) = pushed {
            validator.reject(format!("resources[{index}].{field}"), Code::Invalid, reason);
        }
    }
    resources
}
