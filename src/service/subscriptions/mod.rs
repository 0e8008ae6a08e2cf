//! Subscriptions: what a subscriber asks for, and what the API's managers decide.

pub mod blocks;
pub mod keys;
pub mod reports;
pub mod scope_requests;

use std::sync::Arc;

use crate::domain::accounts::{Actor, Module, Rank};
use crate::domain::apis::{Api, ApiSlug, ApiStatus, Profile, Scope, ScopeName};
use crate::domain::audit::{AuditEvent, AuditObject};
use crate::domain::subscriptions::{Approval, Subscription, SubscriptionStatus};
use crate::domain::values::{
    ApplicationId, Invalid, LIST_ITEMS, Name, Page, PageRequest, SubscriptionId, ensure,
};
use crate::service::projects::sync::SyncWorker;
use crate::service::shared::{
    Code, Error, Input, Result, Validator, WithRelated, authorize, commit_with_related, lifecycle,
    load_related,
};
use crate::service::usage::UsageService;
use crate::service::{apis, applications};
use crate::store::subscriptions::SubscriptionFilter;
use crate::store::{Store, Tx, View};

#[derive(Default)]
pub struct NewSubscription {
    pub application: Option<ApplicationId>,
    pub api: Option<ApiSlug>,
    pub requested: ChangeRequest,
}

/// What a subscriber asks for.
#[derive(Default)]
pub struct ChangeRequest {
    pub profile: Option<Name>,
    pub scopes: Option<Vec<ScopeName>>,
}

/// What the API's managers decide.
#[derive(Default)]
pub struct ReviewDecision {
    pub status: Option<SubscriptionStatus>,
    pub profile: Option<Name>,
    pub scopes: Option<Vec<ScopeDecision>>,
}

#[derive(Default)]
pub struct ScopeDecision {
    pub name: Option<ScopeName>,
    pub status: Option<Approval>,
}

#[derive(Default)]
pub struct SubscriptionQuery {
    pub api: Option<ApiSlug>,
    pub application: Option<ApplicationId>,
    pub status: Option<SubscriptionStatus>,
    pub awaiting_approval: Option<bool>,
    /// Only those to the APIs that the actor manages.
    pub incoming: bool,
}

/// A subscription, with the actor's rights over its application and over its API.
pub(super) struct AuthorizedSubscription {
    pub subscription: Subscription,
    pub api: Api,
    is_subscriber: bool,
    rank_over_api: Option<Rank>,
}

impl AuthorizedSubscription {
    pub fn rank(&self) -> Rank {
        self.rank_over_api.unwrap_or(Rank::Subscriber)
    }

    fn for_subscriber(self) -> Result<Self> {
        if self.is_subscriber {
            Ok(self)
        } else {
            Err(Error::forbidden("only the application's managers may do that"))
        }
    }
}

/// Manages subscriptions, with their keys and blocks.
pub struct SubscriptionService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) sync_worker: Arc<SyncWorker>,
    pub(in crate::service) usage: Arc<UsageService>,
}

impl SubscriptionService {
    pub async fn list(
        &self,
        actor: &Actor,
        query: &SubscriptionQuery,
        page: &PageRequest,
    ) -> Result<WithRelated<Page<Subscription>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let awaiting_approval = query.awaiting_approval.unwrap_or(false);
        let mut filter = SubscriptionFilter {
            application: query.application,
            api: None,
            status: query.status,
            awaiting_approval,
            incoming: query.incoming,
        };
        if let Some(slug) = &query.api {
            let Some(api) = view.api_named(slug).await? else {
                return load_related(&view, Page::empty()).await;
            };
            filter.api = Some(api.id);
        }
        load_related(&view, view.page_of_subscriptions(&actor.authority, &filter, page).await?).await
    }

    pub async fn get(&self, actor: &Actor, id: SubscriptionId) -> Result<WithRelated<Subscription>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        load_related(&view, find_authorized(&view, actor, id).await?.subscription).await
    }

    pub async fn subscribe(
        &self,
        actor: &Actor,
        Input(new, mut validator): Input<NewSubscription>,
    ) -> Result<WithRelated<Subscription>> {
        let tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        let mut application = None;
        let mut api = None;
        if let Some(id) = new.application {
            application = validator.resolved(
                "application_id",
                applications::find(&tx, actor, id).await?,
                "is not an application that you manage",
            );
        }
        if let Some(slug) = &new.api {
            api = validator.resolved(
                "api",
                apis::find(&tx, actor, slug).await?,
                "is not an API that you can see",
            );
        }
        let api = validator.require("api", api)?;
        if let Err(reason) = check_takes_subscribers(&api) {
            validator.reject("api", Code::WrongState, reason);
        }
        let profile = new
            .requested
            .profile
            .as_ref()
            .and_then(|name| profile_named(&api, name, &mut validator))
            .or(api.default_profile());
        let scopes = scopes_named(&api, new.requested.scopes.as_deref(), &mut validator);
        let application = validator.require("application_id", application)?;
        let earlier = application.subscriptions.iter().find(|earlier| earlier.api == api.id);
        if earlier.is_some_and(Subscription::is_current) {
            validator.reject("api", Code::Taken, "is subscribed to by this application already");
        } else if let Err(reason) = check_room_to_subscribe(
            application.subscriptions.iter().filter(|other| other.is_current()).count(),
        ) {
            validator.reject("application_id", Code::LimitReached, reason);
        }
        validator.finish()?;

        let mut subscription = blocks::begin_subscription(&tx, actor, &application, &api, profile).await?;
        scopes.into_iter().for_each(|scope| subscription.request_scope(scope));
        self.save_subscription(tx, &api, subscription, Some(AuditObject::created)).await
    }

    /// Changes that need no approval take effect at once.
    pub async fn request_change(
        &self,
        actor: &Actor,
        id: SubscriptionId,
        Input(requested, mut validator): Input<ChangeRequest>,
    ) -> Result<WithRelated<Subscription>> {
        let tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        let AuthorizedSubscription { subscription: before, api, .. } =
            find_authorized(&tx, actor, id).await?.for_subscriber()?;
        let mut subscription = before.clone();
        if let Some(profile) = requested.profile.and_then(|name| profile_named(&api, &name, &mut validator)) {
            subscription.request_profile(&api, profile);
        }
        scopes_named(&api, requested.scopes.as_deref(), &mut validator)
            .into_iter()
            .for_each(|scope| subscription.request_scope(scope));
        validator.finish()?;
        self.save_changes(tx, &api, &before, subscription).await
    }

    pub async fn review(
        &self,
        actor: &Actor,
        id: SubscriptionId,
        Input(decision, mut validator): Input<ReviewDecision>,
    ) -> Result<WithRelated<Subscription>> {
        let tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        let AuthorizedSubscription { subscription: before, api, rank_over_api, .. } =
            find_authorized(&tx, actor, id).await?;
        let rank = rank_over_api.ok_or_else(|| Error::forbidden("only the API's managers may do that"))?;
        let mut subscription = before.clone();
        if let Some(status) = decision.status
            && let Err(reason) = blocks::set_status(&tx, &mut subscription, status, rank).await?
        {
            validator.reject("status", Code::Outranked, reason);
        }
        // Naming the requested profile grants the request, and naming any other turns it down.
        if let Some(profile) = decision.profile.and_then(|name| profile_named(&api, &name, &mut validator))
            && let Err(reason) = subscription.set_profile(&api, profile, rank)
        {
            validator.reject("profile", Code::Outranked, reason);
        }
        for (index, scope) in decision.scopes.into_iter().flatten().enumerate() {
            let (Some(name), Some(status)) = (scope.name, scope.status) else { continue };
            if let Some(scope) = validator.resolved(
                format!("scopes[{index}].name"),
                api.scope(&name),
                "is not a scope of the API",
            ) && let Err(reason) = subscription.set_approval(scope, status, rank)
            {
                validator.reject(format!("scopes[{index}].status"), Code::Outranked, reason);
            }
        }
        validator.finish()?;
        self.save_changes(tx, &api, &before, subscription).await
    }

    pub async fn unsubscribe(&self, actor: &Actor, id: SubscriptionId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        let AuthorizedSubscription { subscription, api, .. } =
            find_authorized(&tx, actor, id).await?.for_subscriber()?;
        lifecycle::end_subscription(&mut tx, &subscription).await?;
        tx.audit(AuditObject::subscription(&subscription).deleted());
        tx.commit().await?;
        self.sync_worker.wait_for_provider(&api, subscription.application).await;
        Ok(())
    }

    async fn save_changes(
        &self,
        tx: Tx<'_>,
        api: &Api,
        before: &Subscription,
        after: Subscription,
    ) -> Result<WithRelated<Subscription>> {
        let changed = changed_fields(before, &after);
        self.save_subscription(
            tx,
            api,
            after,
            (!changed.is_empty()).then_some(|object: AuditObject| object.updated(&changed)),
        )
        .await
    }

    /// An `event` of None means that nothing has changed, so nothing is written.
    async fn save_subscription(
        &self,
        mut tx: Tx<'_>,
        api: &Api,
        mut subscription: Subscription,
        event: Option<impl FnOnce(AuditObject) -> AuditEvent>,
    ) -> Result<WithRelated<Subscription>> {
        if let Some(event) = event {
            tx.save_subscription(&mut subscription).await?;
            tx.audit(event(AuditObject::subscription(&subscription)));
        }
        let saved = tx.subscription(subscription.id).await?;
        let shown = commit_with_related(tx, saved).await?;
        if api.provider.is_none() {
            return Ok(shown);
        }
        self.sync_worker.wait_for_provider(api, subscription.application).await;
        let view = self.store.view().await?;
        load_related(&view, view.subscription(subscription.id).await?.unwrap_or(subscription)).await
    }
}

pub(super) async fn find_authorized(
    view: &View<'_>,
    actor: &Actor,
    id: SubscriptionId,
) -> Result<AuthorizedSubscription> {
    let missing = || Error::not_found("subscription");
    let subscription = view.subscription(id).await?.filter(Subscription::is_current).ok_or_else(missing)?;
    let api = view.api(subscription.api).await?.ok_or_else(missing)?;
    let is_subscriber = applications::find(view, actor, subscription.application).await?.is_some();
    let rank_over_api = actor.authority.rank_over_api(&api.summary());
    let is_visible = rank_over_api.is_some() || (is_subscriber && actor.authority.is_personal());
    is_visible
        .then_some(AuthorizedSubscription { subscription, api, is_subscriber, rank_over_api })
        .ok_or_else(missing)
}

fn profile_named<'a>(api: &'a Api, name: &Name, validator: &mut Validator) -> Option<&'a Profile> {
    validator.resolved("profile", api.profile_named(name), "is not a profile of the API")
}

fn scopes_named<'a>(api: &'a Api, names: Option<&[ScopeName]>, validator: &mut Validator) -> Vec<&'a Scope> {
    let names = names.unwrap_or_default().iter().enumerate();
    names
        .filter_map(|(index, name)| {
            validator.resolved(format!("scopes[{index}]"), api.scope(name), "is not a scope of the API")
        })
        .collect()
}

pub(super) fn check_takes_subscribers(api: &Api) -> Result<(), Invalid> {
    ensure(api.status == ApiStatus::Published, format!("is {}, and takes no new subscribers", api.status))
}

pub(super) fn check_room_to_subscribe(others: usize) -> Result<(), Invalid> {
    ensure(others < LIST_ITEMS, format!("may have at most {LIST_ITEMS} subscriptions"))
}

pub(super) fn changed_fields(before: &Subscription, after: &Subscription) -> Vec<&'static str> {
    let status = |of: &Subscription| (of.status, of.blocked_by, of.denials.status);
    let fields = [
        ("status", status(before) != status(after)),
        ("profile", (before.profile, before.denials.profile) != (after.profile, after.denials.profile)),
        ("requested_profile", before.requested_profile != after.requested_profile),
        ("scopes", (&before.approvals, &before.denials.scopes) != (&after.approvals, &after.denials.scopes)),
    ];
    fields.into_iter().filter_map(|(field, differs)| differs.then_some(field)).collect()
}
