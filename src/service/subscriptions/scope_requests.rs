//! Subscriptions as lists of scope names, in which `gk_<id>` stands for the subscription to that API.

use std::collections::{BTreeMap, BTreeSet};

use super::blocks::{begin_subscription, rank_at_api, set_status};
use super::{changed_fields, check_room_to_subscribe, check_takes_subscribers};
use crate::domain::accounts::Actor;
use crate::domain::apis::{Api, ScopeName};
use crate::domain::applications::Application;
use crate::domain::audit::AuditObject;
use crate::domain::subscriptions::{Approval, Subscription, SubscriptionStatus};
use crate::domain::values::{ApiId, ScopeId, Text};
use crate::service::apis::require_manager;
use crate::service::shared::{Code, Error, Result, lifecycle};
use crate::store::{Tx, View};

#[derive(Default)]
pub struct ScopeLists {
    pub granted: Vec<ScopeName>,
    /// The scopes that are requested but not granted, including those of a blocked subscription.
    pub requested: Vec<ScopeName>,
}

impl ScopeLists {
    /// Covers only the APIs in `apis`. Rejected subscriptions and scopes are in neither list.
    pub fn of(application: &Application, apis: &BTreeMap<ApiId, Api>) -> Self {
        let mut lists = Self::default();
        for subscription in
            application.subscriptions.iter().filter(|subscription| is_current_and_not_rejected(subscription))
        {
            let Some(api) = apis.get(&subscription.api) else { continue };
            let main = ScopeName::prefixed(&api.slug, None);
            let is_active = subscription.status == SubscriptionStatus::Active;
            let others = api.scopes.iter().filter(|scope| scope.name != main).filter_map(|scope| {
                let approval = *subscription
                    .approvals
                    .get(&scope.id)
                    .filter(|approval| **approval != Approval::Rejected)?;
                Some((
                    scope.name.clone(),
                    is_active && (approval == Approval::Approved || !scope.needs_approval),
                ))
            });
            for (name, is_granted) in [(main.clone(), is_active)].into_iter().chain(others) {
                if is_granted { &mut lists.granted } else { &mut lists.requested }.push(name);
            }
        }
        lists
    }
}

pub fn is_current_and_not_rejected(subscription: &Subscription) -> bool {
    subscription.is_current() && subscription.status != SubscriptionStatus::Rejected
}

/// The part of a scope list that belongs to one API.
struct RequestedAccess {
    api: Api,
    /// Whether `gk_<id>` itself is in the list.
    subscription: bool,
    scopes: BTreeSet<ScopeId>,
}

fn unknown(field: &str, name: &ScopeName) -> Error {
    Error::at(
        field,
        Code::UnknownReference,
        format!("has {name}, which is not a scope of any API that you can see"),
    )
}

async fn resolve(
    view: &View<'_>,
    application: &Application,
    field: &str,
    names: &[ScopeName],
    may_mean: impl Fn(&Api) -> bool,
) -> Result<BTreeMap<ApiId, RequestedAccess>> {
    let listed =
        Vec::from_iter(names.iter().filter_map(ScopeName::api_named_by_prefix).map(|slug| slug.key()));
    let mut loaded = BTreeMap::<ApiId, Api>::new();
    let mut all = BTreeMap::<ApiId, RequestedAccess>::new();
    for name in names {
        let holders = view.apis_with_scope(name).await?;
        let missing = Vec::from_iter(holders.iter().copied().filter(|id| !loaded.contains_key(id)));
        loaded.extend(view.apis(&missing).await?.into_iter().map(|api| (api.id, api)));
        let holders = Vec::from_iter(holders.iter().filter_map(|id| loaded.get(id)));
        // Several APIs may have the name. Prefer one that is allowed here, then one that the list names, then one
        // where the client has requested the scope, then one that it subscribes to.
        let closeness = |api: &Api| {
            let subscription = application.subscription(api.id);
            let approval =
                subscription.zip(api.scope(name)).and_then(|(found, scope)| found.approvals.get(&scope.id));
            (may_mean(api), listed.contains(&api.slug.key()), approval.is_some(), subscription.is_some())
        };
        let best = holders.iter().map(|api| closeness(api)).max().ok_or_else(|| unknown(field, name))?;
        let (_, _, is_recorded, _) = best;
        let meant = holders.into_iter().filter(|api| closeness(api) == best);
        for api in meant.take(if is_recorded { usize::MAX } else { 1 }) {
            let new = || RequestedAccess { api: api.clone(), subscription: false, scopes: BTreeSet::new() };
            let named = all.entry(api.id).or_insert_with(new);
            match api.scope(name).filter(|_| name.api_named_by_prefix().is_none()) {
                Some(scope) => _ = named.scopes.insert(scope.id),
                None => named.subscription = true,
            }
        }
    }
    Ok(all)
}

/// Replaces the application's granted and requested scopes with `wanted`. A scope also subscribes to its API.
pub async fn request(
    tx: &mut Tx<'_>,
    actor: &Actor,
    application: &Application,
    wanted: &[ScopeName],
) -> Result<()> {
    const FIELD: &str = "scopes_requested";
    let is_known = |api: &Api| actor.sees_api(&api.summary()) || application.subscription(api.id).is_some();
    let wanted = resolve(tx, application, FIELD, wanted, is_known).await?;
    check_room_to_subscribe(wanted.len().saturating_sub(1))
        .map_err(|reason| Error::at(FIELD, Code::LimitReached, reason))?;
    let kept: BTreeSet<_> = wanted.keys().copied().collect();
    for RequestedAccess { api, scopes, .. } in wanted.into_values() {
        let earlier = application.subscriptions.iter().find(|earlier| earlier.api == api.id);
        let before = earlier.filter(|earlier| is_current_and_not_rejected(earlier));
        let mut subscription = match before {
            Some(before) => before.clone(),
            None if !actor.sees_api(&api.summary()) => {
                return Err(unknown(FIELD, &ScopeName::prefixed(&api.slug, None)));
            }
            None => {
                check_takes_subscribers(&api).map_err(|reason| {
                    Error::at(FIELD, Code::Invalid, format!("names {}, which {reason}", api.slug))
                })?;
                begin_subscription(tx, actor, application, &api, api.default_profile()).await?
            }
        };
        subscription
            .approvals
            .retain(|scope, approval| scopes.contains(scope) || *approval == Approval::Rejected);
        for scope in api.scopes.iter().filter(|scope| scopes.contains(&scope.id)) {
            subscription.request_scope(scope);
            // Record a scope that needs no approval too, so that it is listed as granted.
            subscription.approvals.entry(scope.id).or_insert(Approval::Approved);
        }
        save(tx, before, subscription).await?;
    }
    for dropped in application
        .subscriptions
        .iter()
        .filter(|old| is_current_and_not_rejected(old) && !kept.contains(&old.api))
    {
        lifecycle::end_subscription(tx, dropped).await?;
        tx.audit(AuditObject::subscription(dropped).deleted());
    }
    Ok(())
}

/// Grants or removes scopes, as a manager of their APIs. A removed scope can be granted again.
pub async fn review_scopes(
    tx: &mut Tx<'_>,
    actor: &Actor,
    application: &Application,
    field: &str,
    names: &[ScopeName],
    grants: bool,
) -> Result<()> {
    let is_managed = |api: &Api| actor.authority.manages_api(&api.summary());
    for RequestedAccess { api, subscription: is_named, scopes } in
        resolve(tx, application, field, names, is_managed).await?.into_values()
    {
        let api = require_manager(actor, api)?;
        let before = application.subscription(api.id);
        let Some(before) = before else {
            if grants {
                return Err(Error::at(
                    field,
                    Code::Invalid,
                    format!("names {}, to which the client has asked for no access", api.slug),
                ));
            }
            continue;
        };
        let mut subscription = before.clone();
        let status = if grants { SubscriptionStatus::Active } else { SubscriptionStatus::Pending };
        let rank = rank_at_api(actor, &api);
        if is_named && (grants || before.status == SubscriptionStatus::Active) {
            set_status(tx, &mut subscription, status, rank)
                .await?
                .map_err(|reason| Error::at("the subscription", Code::Outranked, reason))?;
        }
        for scope in api.scopes.iter().filter(|scope| scopes.contains(&scope.id)) {
            let withheld = if scope.needs_approval { Approval::Pending } else { Approval::Rejected };
            subscription
                .set_approval(scope, if grants { Approval::Approved } else { withheld }, rank)
                .map_err(|reason| Error::at(scope.name.as_str(), Code::Outranked, reason))?;
        }
        save(tx, Some(before), subscription).await?;
    }
    Ok(())
}

async fn save(tx: &mut Tx<'_>, before: Option<&Subscription>, mut after: Subscription) -> Result<()> {
    let changed = before.map(|before| changed_fields(before, &after));
    if changed.as_ref().is_none_or(|changed| !changed.is_empty()) {
        tx.save_subscription(&mut after).await?;
        let object = AuditObject::subscription(&after);
        tx.audit(match changed {
            Some(changed) => object.updated(&changed),
            None => object.created(),
        });
    }
    Ok(())
}
