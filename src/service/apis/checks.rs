//! The checks that an API must pass before it is saved.

use std::collections::HashSet;

use crate::domain::accounts::{Actor, Rank, Role};
use crate::domain::apis::{Api, ApiPart, Context, ReservedPaths, RuleViolation, conflicts};
use crate::domain::values::RowId;
use crate::service::shared::{Code, Result, Validator};
use crate::store::View;

/// A new host needs the secret again. Otherwise a manager could learn it by adding a server of their own.
pub fn check_secret_is_restated_for_new_hosts(before: &Api, api: &Api, validator: &mut Validator) {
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

/// An API that a higher rank has closed keeps its context and public URL. Otherwise its owner could move it
/// aside, and publish another API in its place.
pub fn check_closed_api_stays(rank: Rank, before: &Api, api: &Api, validator: &mut Validator) {
    let Some(closed) = before.withdrawal_by_higher_rank(rank).filter(|_| before.id.is_saved()) else {
        return;
    };
    let frees_url = api.public_url != before.public_url || api.public_url_status < before.public_url_status;
    for (field, moves) in [
        ("context", api.context != before.context),
        ("default_version", api.default_context() != before.default_context()),
        ("public_url", frees_url && before.public_url.is_some()),
    ] {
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
pub async fn check_denied_scopes_stay(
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

/// Only a publisher chooses freely, since a context is global, and a token names all its APIs' scopes together.
/// Existing names may stay.
pub fn check_names(actor: &Actor, before: &Api, api: &Api, validator: &mut Validator) {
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
        if !scope.name.has_prefix_of(slug) && before.scope(&scope.name).is_none() {
            validator.reject(
                format!("scopes[{index}].name"),
                Code::Forbidden,
                format!("must be gk_{slug} or start with gk_{slug}_, unless you are a publisher"),
            );
        }
    }
}

pub async fn check_rules(
    view: &View<'_>,
    api: &Api,
    reserved: ReservedPaths,
    validator: &mut Validator,
) -> Result<()> {
    let mut all = view.api_summaries().await?;
    all.retain(|other| other.id != api.id);
    all.insert(0, api.summary());

    let scopes_are_as_sent = !validator.has_error_for("scopes");
    let key = |part| match part {
        ApiPart::Context => "context".to_owned(),
        ApiPart::Version => "version".to_owned(),
        ApiPart::VersionOf => "version_of".to_owned(),
        ApiPart::DefaultVersion => "default_version".to_owned(),
        ApiPart::Profiles => "profiles".to_owned(),
        ApiPart::Protocol => "protocol".to_owned(),
        ApiPart::Scope(name) => format!(
            "scopes[{}].name",
            api.scopes.iter().position(|scope| scope.name == name).unwrap_or_default()
        ),
        ApiPart::Resource(index) => format!(
            "resources[{index}].{}",
            api.resources.iter().nth(index).map_or("scope", |it| it.access.field())
        ),
    };
    for RuleViolation { part, reason } in api.violations(reserved) {
        if scopes_are_as_sent || !matches!(part, ApiPart::Resource(_)) {
            validator.reject(key(part), Code::Invalid, reason);
        }
    }
    // The conflict's own message names the other API, which the actor may not be allowed to see.
    for (_, RuleViolation { part, .. }) in conflicts(&all).into_iter().filter(|(index, _)| *index == 0) {
        let message = match &part {
            ApiPart::Version => "is that of another version of this API".to_owned(),
            ApiPart::DefaultVersion if validator.has_error_for("default_version") => continue,
            ApiPart::DefaultVersion => {
                format!(
                    "needs the context {}, which lies under or above another API's",
                    api.default_context().unwrap_or_default()
                )
            }
            _ => "lies under or above another API's context".to_owned(),
        };
        validator.reject(key(part), Code::Taken, message);
    }
    Ok(())
}
