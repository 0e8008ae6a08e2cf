//! Changing an API's fields, and checking the result.

use std::collections::{HashMap, HashSet};

use super::{ApiService, public_urls};
use crate::domain::accounts::{Actor, Rank, Role, Username};
use crate::domain::apis::{
    Annotation, Api, ApiPart, ApiSettings, ApiSlug, ApiStatus, BaseUrl, Context, CredentialHeader, Exposure,
    Method, PathTemplate, PrefixedScope, ReservedPaths, Resource, Resources, RuleViolation, Scope, ScopeName,
    ScopeSettings, UniqueNames, UpstreamAuth, UpstreamCredential, UpstreamScheme, UpstreamSecret, UrlStatus,
    conflicts,
};
use crate::domain::applications::KeyType;
use crate::domain::audit::AuditObject;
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
    pub public_url: Option<Option<BaseUrl>>,
    pub public_url_confirmed: Option<Option<bool>>,
    pub endpoints: Option<Vec<BaseUrl>>,
    pub sandbox_endpoints: Option<Vec<BaseUrl>>,
    pub upstream_credential: Option<Option<UpstreamEdit>>,
    pub provider: Option<Option<RemoteEdit>>,
    pub exposure: Option<Option<Exposure>>,
    pub labels: Option<Option<Vec<Name>>>,
    pub annotations: Vec<Annotation>,
    /// Replaces only the API's `gk_` scopes. `scopes` replaces them all.
    pub prefixed_scopes: Option<Vec<PrefixedScope>>,
    pub scopes: Option<Vec<ScopeEdit>>,
    pub resources: Option<Vec<ResourceEdit>>,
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
}

impl ApiService {
    /// Validates and saves a change to an API. Every interface changes an API through this.
    pub(super) async fn save(
        &self,
        tx: &mut Tx<'_>,
        actor: &Actor,
        Input(edit, mut validator): Input<ApiEdit>,
        api: &mut Api,
    ) -> Result<()> {
        let before = api.clone();
        let states_secret =
            matches!(edit.upstream_credential, Some(Some(UpstreamEdit { secret: Some(_), .. })));
        edit_api(tx, actor, edit, &mut validator, api).await?;
        if !states_secret && !actor.is_admin() && !api.upstream_secret_is_readable {
            check_secret_is_restated_for_new_hosts(&before, api, &mut validator);
        }
        // An invalid id also makes the default context and scope prefix invalid, so skip their checks.
        if !validator.has_error_for("id") {
            check_names(actor, &before, api, &mut validator);
            check_rules(tx, api, self.reserved_paths, &mut validator).await?;
        }
        let is_newly_confirmed = api.public_url_status != before.public_url_status
            && api.public_url_status == UrlStatus::Confirmed;
        if api.public_url != before.public_url || is_newly_confirmed {
            public_urls::claim(tx, actor, &self.issuer, api, &mut validator).await?;
        }
        let rank = rank_at_api(actor, &before);
        check_closed_api_stays(rank, &before, api, &mut validator);
        check_denied_scopes_stay(tx, rank, &before, api, &mut validator).await?;
        let changed = validator.finish()?;
        if !before.id.is_saved() || !changed.is_empty() {
            tx.save_apis(&mut [api]).await?;
            tx.audit(if before.id.is_saved() {
                AuditObject::api(api).updated(&changed)
            } else {
                AuditObject::api(api).created()
            });
        }
        Ok(())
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
    let resources = edit.resources.map(|resources| to_resources(resources, validator));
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

/// A new host needs the secret again. Otherwise a manager could learn it by adding a server of their own.
fn check_secret_is_restated_for_new_hosts(before: &Api, api: &Api, validator: &mut Validator) {
    let known: HashSet<_> = before.endpoints.iter().map(|endpoint| endpoint.url.parts().origin).collect();
    let goes_further = api.endpoints.iter().any(|endpoint| !known.contains(endpoint.url.parts().origin));
    if goes_further && api.upstream_credential.is_some() && !validator.has_error_for("upstream_credential") {
        validator.reject(
            "upstream_credential.secret",
            Code::Required,
            "must be given again, since it would go to a new host",
        );
    }
}

fn edit_status(rank: Rank, given: Option<ApiStatus>, validator: &mut Validator, api: &mut Api) {
    let Some(status) = validator.new_value("status", given, ApiStatus::Created) else { return };
    let mut before = (api.status, api.withdrawal);
    if let Err(reason) = api.set_status(status, rank) {
        validator.reject("status", Code::Outranked, reason);
    }
    validator.set("status", Some((api.status, api.withdrawal)), &mut before);
}

/// An API that a higher rank has closed keeps its context and public URL. Otherwise its owner could move it
/// aside, and publish another API in its place.
fn check_closed_api_stays(rank: Rank, before: &Api, api: &Api, validator: &mut Validator) {
    let Some(closed) =
        before.withdrawal.filter(|withdrawal| withdrawal.by > rank && !withdrawal.to.is_callable())
    else {
        return;
    };
    let frees_url = api.public_url != before.public_url || api.public_url_status < before.public_url_status;
    for (field, moves) in
        [("context", api.context != before.context), ("public_url", frees_url && before.public_url.is_some())]
    {
        if moves {
            validator.reject(
                field,
                Code::Outranked,
                format!("must stay, since someone above you has set the API to {}", closed.to),
            );
        }
    }
}

/// Keeps a scope that a higher rank has denied to a subscriber, since deleting it would erase the denial.
async fn check_denied_scopes_stay(
    view: &View<'_>,
    rank: Rank,
    before: &Api,
    api: &Api,
    validator: &mut Validator,
) -> Result<()> {
    let gone = Vec::from_iter(before.scopes.iter().filter(|scope| api.scope(&scope.name).is_none()));
    if gone.is_empty() {
        return Ok(());
    }
    let subscriptions = view.subscriptions_with_denials(api.id).await?;
    for scope in gone {
        let mut denials = subscriptions.iter().filter_map(|found| {
            found.denials.scopes.get(&scope.id).filter(|denial| found.is_current() || denial.is_withdrawal())
        });
        if denials.any(|denial| denial.by > rank) {
            validator.reject(
                "scopes",
                Code::Outranked,
                format!("must keep {}, which someone above you has denied to a subscriber", scope.name),
            );
        }
    }
    Ok(())
}

/// A scope that keeps its name keeps its approvals.
fn to_scopes(edits: Vec<ScopeEdit>, api: &Api, validator: &mut Validator) -> Vec<Scope> {
    let mut scopes: Vec<Scope> = Vec::new();
    for (index, edit) in edits.into_iter().enumerate() {
        let Some(name) = edit.name else { continue };
        if scopes.iter().any(|earlier| earlier.name == name) {
            validator.reject(format!("scopes[{index}].name"), Code::Invalid, "is listed twice");
        }
        let mut scope = Scope {
            id: api.scope(&name).map(|scope| scope.id).unwrap_or_default(),
            name,
            ..Scope::default()
        };
        edit.settings.apply_to(&mut scope);
        scopes.push(scope);
    }
    scopes
}

fn to_resources(edits: Vec<ResourceEdit>, validator: &mut Validator) -> Resources {
    let mut resources = Resources::default();
    for (index, edit) in edits.into_iter().enumerate() {
        let (Some(method), Some(path)) = (edit.method, edit.path) else { continue };
        if let Err(reason) = resources.push(Resource { method, path, scope: edit.scope.flatten() }) {
            validator.reject(format!("resources[{index}].path"), Code::Invalid, reason);
        }
    }
    resources
}

/// Contexts and scope names are global, so only a publisher chooses them freely. Existing names may stay.
fn check_names(actor: &Actor, before: &Api, api: &Api, validator: &mut Validator) {
    if actor.has_role(&Role::publisher()) {
        return;
    }
    let slug = &api.slug;
    let default = Context::default_for(&api.slug);
    if api.context != before.context && api.context != default {
        validator.reject(
            "context",
            Code::Forbidden,
            format!("must be {default}, unless you are a publisher"),
        );
    }
    for (index, scope) in api.scopes.iter().enumerate() {
        if !scope.id.is_saved() && !scope.name.has_prefix_of(slug) {
            validator.reject(
                format!("scopes[{index}].name"),
                Code::Forbidden,
                format!("must be gk_{slug} or start with gk_{slug}_, unless you are a publisher"),
            );
        }
    }
}

async fn check_rules(
    view: &View<'_>,
    api: &Api,
    reserved: ReservedPaths,
    validator: &mut Validator,
) -> Result<()> {
    let mut scopes = HashMap::<_, Vec<_>>::new();
    let summaries = view.api_summaries().await?;
    let holders = view.scope_holders(api).await?;
    holders.iter().for_each(|(holder, name)| scopes.entry(*holder).or_default().push(name));
    let others = summaries.iter().filter(|other| other.id != api.id);
    let others = others.map(|other| UniqueNames {
        slug: &other.slug,
        context: &other.context,
        scopes: scopes.remove(&other.id).unwrap_or_default(),
    });
    let claims: Vec<_> = std::iter::once(api.unique_names()).chain(others).collect();

    let scopes_are_as_sent = !validator.has_error_for("scopes");
    let key = |part| match part {
        ApiPart::Context => "context".to_owned(),
        ApiPart::Profiles => "profiles".to_owned(),
        ApiPart::Scope(name) => format!(
            "scopes[{}].name",
            api.scopes.iter().position(|scope| scope.name == name).unwrap_or_default()
        ),
        ApiPart::Resource(index) => format!("resources[{index}].scope"),
    };
    for RuleViolation { part, reason } in api.violations(reserved) {
        if scopes_are_as_sent || !matches!(part, ApiPart::Resource(_)) {
            validator.reject(key(part), Code::Invalid, reason);
        }
    }
    // The conflict's own message names the other API, which the actor may not be allowed to see.
    for (_, RuleViolation { part, .. }) in conflicts(&claims).into_iter().filter(|(index, _)| *index == 0) {
        let message = match &part {
            ApiPart::Scope(name) => format!("\"{name}\" is a scope of another API"),
            _ => "lies under or above another API's context".to_owned(),
        };
        validator.reject(key(part), Code::Taken, message);
    }
    Ok(())
}
