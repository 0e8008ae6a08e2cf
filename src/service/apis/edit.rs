//! Changing an API's fields, and checking the result.

use std::collections::{HashMap, HashSet};

use super::{ApiService, public_urls};
use crate::domain::accounts::access::{Actor, Rank};
use crate::domain::accounts::account::{Role, Username};
use crate::domain::apis::annotations::Annotation;
use crate::domain::apis::api::{self, Api, ApiSettings, ApiSlug, ApiStatus, BaseUrl, Version};
use crate::domain::apis::context::{Context, ReservedPaths};
use crate::domain::apis::cors::WebOrigin;
use crate::domain::apis::exposure::Exposure;
use crate::domain::apis::public_url::UrlStatus;
use crate::domain::apis::resource::{Method, PathTemplate, Resource};
use crate::domain::apis::routing::Resources;
use crate::domain::apis::rules::{Claim, Fault, Part, clashes};
use crate::domain::apis::scope::{PrefixedScope, Scope, ScopeName, ScopeSettings};
use crate::domain::apis::upstream::{
    CredentialHeader, PinnedCertificate, Scheme, UpstreamAuth, UpstreamCredential, UpstreamSecret,
};
use crate::domain::applications::key_pair::KeyType;
use crate::domain::audit::Object;
use crate::domain::values::id::RowId;
use crate::domain::values::issuer::Issuer;
use crate::domain::values::settings::Settings;
use crate::domain::values::text::{Description, Markdown, Name};
use crate::service::projects::remote_edit::RemoteEdit;
use crate::service::shared::error::{Code, Result};
use crate::service::shared::ownership::Ownership;
use crate::service::shared::validation::{Input, Review};
use crate::service::subscriptions::blocks::rank_over;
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
        Input(edit, mut review): Input<ApiEdit>,
        api: &mut Api,
    ) -> Result<()> {
        let before = api.clone();
        let states_secret =
            matches!(edit.upstream_credential, Some(Some(UpstreamEdit { secret: Some(_), .. })));
        edit_api(tx, actor, edit, &mut review, api).await?;
        if !states_secret && !actor.is_admin() && !api.upstream_secret_is_readable {
            check_secret_stays_home(&before, api, &mut review);
        }
        // With a wrong id, the default context and the names of its own are wrong too.
        if !review.has_objected_to("id") {
            check_names(actor, &before, api, &mut review);
            check_fit(tx, api, self.reserved_paths, &mut review).await?;
        }
        let is_newly_confirmed = api.public_url_status != before.public_url_status
            && api.public_url_status == UrlStatus::Confirmed;
        if api.public_url != before.public_url || is_newly_confirmed {
            public_urls::claim(tx, actor, &self.issuer, api, &mut review).await?;
        }
        let rank = rank_over(actor, &before);
        check_closed_api_stays(rank, &before, api, &mut review);
        check_denied_scopes_stay(tx, rank, &before, api, &mut review).await?;
        let changed = review.finish()?;
        if !before.id.is_saved() || !changed.is_empty() {
            tx.save_apis(&mut [api]).await?;
            tx.audit(if before.id.is_saved() {
                Object::api(api).updated(&changed)
            } else {
                Object::api(api).created()
            });
        }
        Ok(())
    }
}

async fn edit_api(
    view: &View<'_>,
    actor: &Actor,
    edit: ApiEdit,
    review: &mut Review,
    api: &mut Api,
) -> Result<()> {
    let default = Api::new(api.slug.clone());
    review.field("name", edit.name, default.name.clone(), &mut api.name);
    review.settings(edit.settings, &default, api);
    edit_status(rank_over(actor, api), edit.status, review, api);
    review.field("context", edit.context, default.context, &mut api.context);
    public_urls::edit(actor, edit.public_url, edit.public_url_confirmed.flatten(), review, api);

    let mut owner = Some(api.owner);
    edit.ownership.edit(view, actor, review, &mut owner, &mut api.organization).await?;
    api.owner = owner.unwrap_or(api.owner);

    let (standing, set_by) = actor.standing();
    for (field, key_type, given) in [
        ("endpoints", KeyType::Production, edit.endpoints),
        ("sandbox_endpoints", KeyType::Sandbox, edit.sandbox_endpoints),
    ] {
        let mut urls = api.endpoint_urls(key_type);
        review.field(field, given, Vec::new(), &mut urls);
        api.set_endpoints(key_type, urls, standing, set_by);
    }

    // Whoever states a secret says whether it is shown.
    let stated = edit
        .upstream_credential
        .as_ref()
        .and_then(|given| given.as_ref().filter(|given| given.secret.is_some()));
    review.set("trust", stated.map(|stated| stated.is_readable), &mut api.upstream_secret_is_readable);
    let upstream = edit.upstream_credential.map(|given| to_upstream_credential(given?, api, review));
    review.field("upstream_credential", upstream, None, &mut api.upstream_credential);

    review.remote("provider", edit.provider, actor, &mut api.provider);

    review.field("expose", edit.exposure, None, &mut api.exposure);
    review.field("labels", edit.labels, None, &mut api.labels);

    for Annotation { field, key, value } in edit.annotations {
        if api.annotations.set(key, value) {
            review.note_change(field);
        }
    }
    let scopes = edit
        .scopes
        .map(|scopes| to_scopes(scopes, api, review))
        .or(edit.prefixed_scopes.map(|prefixed| api.scopes_with_prefixed(prefixed)));
    review.field("scopes", scopes, Vec::new(), &mut api.scopes);
    let resources = edit.resources.map(|resources| to_resources(resources, review));
    review.field("resources", resources, default.resources, &mut api.resources);
    Ok(())
}

/// No answer shows the secret, so what was read and is sent back keeps it.
fn to_upstream_credential(edit: UpstreamEdit, api: &Api, review: &mut Review) -> Option<UpstreamCredential> {
    let scheme = Scheme::new(edit.kind?, edit.username, edit.header)
        .map_err(|(field, reason)| {
            review.object(format!("upstream_credential.{field}"), Code::Invalid, reason)
        })
        .ok()?;
    let kept = api.upstream_credential.as_ref().filter(|old| old.scheme == scheme);
    let secret = edit.secret.or_else(|| kept.map(|old| old.secret.clone()));
    if secret.is_none() {
        review.object(
            "upstream_credential.secret",
            Code::Required,
            "is required, unless the rest stays as it is",
        );
    }
    Some(UpstreamCredential { scheme, secret: secret? })
}

/// Otherwise whoever manages the API could read the secret, by adding a server of their own.
fn check_secret_stays_home(before: &Api, api: &Api, review: &mut Review) {
    let known: HashSet<_> = before.endpoints.iter().map(|endpoint| endpoint.url.parts().origin).collect();
    let goes_further = api.endpoints.iter().any(|endpoint| !known.contains(endpoint.url.parts().origin));
    if goes_further && api.upstream_credential.is_some() && !review.has_objected_to("upstream_credential") {
        review.object(
            "upstream_credential.secret",
            Code::Required,
            "must be given again, since it would go to a new host",
        );
    }
}

fn edit_status(rank: Rank, given: Option<ApiStatus>, review: &mut Review, api: &mut Api) {
    let Some(status) = review.wanted("status", given, ApiStatus::Created) else { return };
    let mut before = (api.status, api.withdrawal);
    if let Err(reason) = api.set_status(status, rank) {
        review.object("status", Code::Outranked, reason);
    }
    review.set("status", Some((api.status, api.withdrawal)), &mut before);
}

/// Otherwise its owner could move it aside, and publish another API in its place.
fn check_closed_api_stays(rank: Rank, before: &Api, api: &Api, review: &mut Review) {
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
            review.object(
                field,
                Code::Outranked,
                format!("must stay, since someone above you has set the API to {}", closed.to),
            );
        }
    }
}

/// A scope's denials go with it, so deleting and remaking it would undo them.
async fn check_denied_scopes_stay(
    view: &View<'_>,
    rank: Rank,
    before: &Api,
    api: &Api,
    review: &mut Review,
) -> Result<()> {
    let gone = Vec::from_iter(before.scopes.iter().filter(|scope| api.scope(&scope.name).is_none()));
    if gone.is_empty() {
        return Ok(());
    }
    let subscriptions = view.subscriptions_with_denials(api.id).await?;
    for scope in gone {
        let mut denials = subscriptions.iter().filter_map(|found| {
            found.denials.scopes.get(&scope.id).filter(|denial| found.is_current() || denial.stands())
        });
        if denials.any(|denial| denial.by > rank) {
            review.object(
                "scopes",
                Code::Outranked,
                format!("must keep {}, which someone above you has denied to a subscriber", scope.name),
            );
        }
    }
    Ok(())
}

/// A scope that keeps its name keeps its approvals.
fn to_scopes(edits: Vec<ScopeEdit>, api: &Api, review: &mut Review) -> Vec<Scope> {
    let mut scopes: Vec<Scope> = Vec::new();
    for (index, edit) in edits.into_iter().enumerate() {
        let Some(name) = edit.name else { continue };
        if scopes.iter().any(|earlier| earlier.name == name) {
            review.object(format!("scopes[{index}].name"), Code::Invalid, "is listed twice");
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

fn to_resources(edits: Vec<ResourceEdit>, review: &mut Review) -> Resources {
    let mut resources = Resources::default();
    for (index, edit) in edits.into_iter().enumerate() {
        let (Some(method), Some(path)) = (edit.method, edit.path) else { continue };
        if let Err(reason) = resources.push(Resource { method, path, scope: edit.scope.flatten() }) {
            review.object(format!("resources[{index}].path"), Code::Invalid, reason);
        }
    }
    resources
}

/// Contexts and scope names are shared by all, so only a publisher chooses them. What one chose stays.
fn check_names(actor: &Actor, before: &Api, api: &Api, review: &mut Review) {
    if actor.holds(&Role::publisher()) {
        return;
    }
    let (slug, default) = (&api.slug, Context::default_for(&api.slug));
    if api.context != before.context && api.context != default {
        review.object("context", Code::Forbidden, format!("must be {default}, unless you are a publisher"));
    }
    for (index, scope) in api.scopes.iter().enumerate() {
        if !scope.id.is_saved() && !scope.name.is_gatekeepers(slug) {
            review.object(
                format!("scopes[{index}].name"),
                Code::Forbidden,
                format!("must be gk_{slug} or start with gk_{slug}_, unless you are a publisher"),
            );
        }
    }
}

async fn check_fit(view: &View<'_>, api: &Api, reserved: ReservedPaths, review: &mut Review) -> Result<()> {
    let mut scopes = HashMap::<_, Vec<_>>::new();
    let (heads, holders) = (view.api_heads().await?, view.scope_holders(api).await?);
    holders.iter().for_each(|(holder, name)| scopes.entry(*holder).or_default().push(name));
    let others = heads.iter().filter(|other| other.id != api.id);
    let others = others.map(|other| Claim {
        slug: &other.slug,
        context: &other.context,
        scopes: scopes.remove(&other.id).unwrap_or_default(),
    });
    let claims: Vec<_> = std::iter::once(api.claim()).chain(others).collect();

    let scopes_are_as_sent = !review.has_objected_to("scopes");
    let key = |part| match part {
        Part::Context => "context".to_owned(),
        Part::Profiles => "profiles".to_owned(),
        Part::Scope(name) => format!(
            "scopes[{}].name",
            api.scopes.iter().position(|scope| scope.name == name).unwrap_or_default()
        ),
        Part::Resource(index) => format!("resources[{index}].scope"),
    };
    for Fault { part, reason } in api.faults(reserved) {
        if scopes_are_as_sent || !matches!(part, Part::Resource(_)) {
            review.object(key(part), Code::Invalid, reason);
        }
    }
    // The clash's own reason names the other API, which the actor may not be allowed to see.
    for (_, Fault { part, .. }) in clashes(&claims).into_iter().filter(|(index, _)| *index == 0) {
        let message = match &part {
            Part::Scope(name) => format!("\"{name}\" is a scope of another API"),
            _ => "lies under or above another API's context".to_owned(),
        };
        review.object(key(part), Code::Taken, message);
    }
    Ok(())
}
