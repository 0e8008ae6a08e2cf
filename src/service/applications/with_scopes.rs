//! Applications seen as OAuth2 clients: each with a key pair, and its subscriptions as lists of scopes.

use std::collections::{BTreeMap, BTreeSet};

use super::credentials::{generate_consumer_secret, generate_key};
use super::{ApplicationEdit, ApplicationService};
use crate::domain::accounts::{Actor, Module};
use crate::domain::apis::ScopeName;
use crate::domain::applications::{Application, ConsumerKey, ConsumerSecret, KeyType};
use crate::domain::audit::{AuditObject, ObjectType};
use crate::domain::values::{ApplicationId, Page, Text};
use crate::service::apis::by_owner::{OwnerFilter, owner_predicate, summaries_of};
use crate::service::shared::{
    Error, HasRelated, Input, NO_MODULE, RelatedIds, Result, WithRelated, authorize, commit_with_related,
    load_related,
};
use crate::service::subscriptions::scope_requests::{self, ScopeLists, is_current_and_not_rejected};
use crate::store::{Tx, View};

pub struct ApplicationWithScopes {
    pub application: Application,
    pub scopes: ScopeLists,
    /// The production secret. Set only for the application's own managers, and never in a list.
    pub secret: Option<ConsumerSecret>,
}

impl HasRelated for ApplicationWithScopes {
    fn collect_ids(&self, wanted: &mut RelatedIds) {
        self.application.collect_ids(wanted);
    }
}

#[derive(Default)]
pub struct EditWithScopes {
    pub application: ApplicationEdit,
    pub requested: Option<Vec<ScopeName>>,
    /// The granted scopes to keep. Naming any other grants nothing.
    pub kept: Option<Vec<ScopeName>>,
}

/// These methods span applications, keys and subscriptions, so most of them refuse integration keys.
impl ApplicationService {
    pub async fn list_with_scopes(
        &self,
        actor: &Actor,
        whose: OwnerFilter,
    ) -> Result<WithRelated<Page<ApplicationWithScopes>>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        let is_chosen = owner_predicate(&view, actor, whose).await?;
        let mut applications = view.applications(&view.applications_within(&actor.authority).await?).await?;
        applications.retain(|application| is_chosen(application.owner, application.organization));
        listed(&view, actor, applications).await
    }

    /// Lists the applications that have, or have requested, a subscription to an API that `whose` selects.
    pub async fn list_subscribers_with_scopes(
        &self,
        actor: &Actor,
        whose: OwnerFilter,
    ) -> Result<WithRelated<Page<ApplicationWithScopes>>> {
        let view = authorize::begin_read(&self.store, actor, Module::Subscriptions).await?;
        let apis: BTreeSet<_> = summaries_of(&view, actor, whose).await?.iter().map(|api| api.id).collect();
        let mut ids = BTreeSet::new();
        for api in &apis {
            ids.extend(view.subscribers_of(*api).await?);
        }
        let mut applications = view.applications(&Vec::from_iter(ids)).await?;
        applications.retain(|found| {
            found.subscriptions.iter().any(|own| is_current_and_not_rejected(own) && apis.contains(&own.api))
        });
        listed(&view, actor, applications).await
    }

    pub async fn get_with_scopes(
        &self,
        actor: &Actor,
        id: ApplicationId,
    ) -> Result<WithRelated<ApplicationWithScopes>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        load_related(&view, own_client(&view, actor, id).await?).await
    }

    /// These clients send their application id as `client_id`, so it is the consumer key unless taken.
    pub async fn create_with_scopes(
        &self,
        actor: &Actor,
        Input(edit, validator): Input<EditWithScopes>,
    ) -> Result<WithRelated<ApplicationWithScopes>> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let blank = self.new_application(&tx, actor).await?;
        let application = super::write(&mut tx, actor, blank, Input(edit.application, validator)).await?;
        let mut key = ConsumerKey::stored(application.id.to_string());
        if tx.holder_of(&key).await?.is_some() {
            key = generate_key()?;
        }
        let secret = generate_consumer_secret()?;
        let pair = tx.add_key_pair(application.id, KeyType::Production, &key, Some(&secret)).await?;
        tx.audit(AuditObject::of_application(ObjectType::KeyPair, pair, application.id).created());
        scope_requests::request(&mut tx, actor, &application, &edit.requested.unwrap_or_default()).await?;
        commit(tx, actor, application.id).await
    }

    pub async fn update_with_scopes(
        &self,
        actor: &Actor,
        id: ApplicationId,
        Input(edit, validator): Input<EditWithScopes>,
    ) -> Result<WithRelated<ApplicationWithScopes>> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let ApplicationWithScopes { application, scopes, .. } = own_client(&tx, actor, id).await?;
        let application =
            super::write(&mut tx, actor, application, Input(edit.application, validator)).await?;
        if edit.requested.is_some() || edit.kept.is_some() {
            let kept = scopes
                .granted
                .into_iter()
                .filter(|name| edit.kept.as_ref().is_none_or(|kept| kept.contains(name)));
            let wanted: Vec<_> = kept.chain(edit.requested.unwrap_or(scopes.requested)).collect();
            scope_requests::request(&mut tx, actor, &application, &wanted).await?;
        }
        commit(tx, actor, id).await
    }

    pub async fn delete_as_manager(&self, actor: &Actor, id: ApplicationId) -> Result<()> {
        find_managed(&authorize::begin_read(&self.store, actor, NO_MODULE).await?, actor, id).await?;
        self.delete(actor, id).await
    }

    /// Grants and removes scopes, as a manager of their APIs. A scope that is in both lists is removed.
    pub async fn grant_scopes(
        &self,
        actor: &Actor,
        id: ApplicationId,
        add: &[ScopeName],
        remove: &[ScopeName],
    ) -> Result<WithRelated<ApplicationWithScopes>> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Subscriptions).await?;
        for (field, names, grants) in [("scopes_add", add, true), ("scopes_remove", remove, false)] {
            let application = find_unchecked(&tx, id).await?;
            scope_requests::review_scopes(&mut tx, actor, &application, field, names, grants).await?;
        }
        let application = find_unchecked(&tx, id).await?;
        let summaries = tx.api_summaries().await?;
        let mut managed = summaries.iter().filter(|api| actor.authority.manages_api(api));
        if !managed
            .any(|api| application.subscriptions.iter().any(|own| own.api == api.id && own.is_current()))
        {
            return Err(Error::forbidden("the client uses no gatekeeper that you manage"));
        }
        let client = describe(&tx, actor, vec![application]).await?.pop();
        commit_with_related(tx, client).await
    }
}

async fn find_unchecked(view: &View<'_>, id: ApplicationId) -> Result<Application> {
    view.application(id).await?.ok_or_else(|| Error::not_found("client"))
}

async fn find_managed(view: &View<'_>, actor: &Actor, id: ApplicationId) -> Result<Application> {
    let application = find_unchecked(view, id).await?;
    actor
        .authority
        .rank_over_application(&application)
        .map(|_| application)
        .ok_or_else(|| Error::forbidden("only the client's managers may do that"))
}

async fn own_client(view: &View<'_>, actor: &Actor, id: ApplicationId) -> Result<ApplicationWithScopes> {
    let mut client = describe(view, actor, vec![find_managed(view, actor, id).await?])
        .await?
        .pop()
        .ok_or_else(|| Error::not_found("client"))?;
    if let Some(pair) = client.application.key_pair(KeyType::Production) {
        client.secret = view.reveal_secret(pair).await?.map(|(secret, _)| secret);
    }
    Ok(client)
}

async fn commit(tx: Tx<'_>, actor: &Actor, id: ApplicationId) -> Result<WithRelated<ApplicationWithScopes>> {
    let client = own_client(&tx, actor, id).await?;
    commit_with_related(tx, Some(client)).await
}

async fn listed(
    view: &View<'_>,
    actor: &Actor,
    applications: Vec<Application>,
) -> Result<WithRelated<Page<ApplicationWithScopes>>> {
    let items = describe(view, actor, applications).await?;
    load_related(view, Page { total: items.len() as u64, items }).await
}

/// For someone else's application, the actor gets only the scopes of the APIs that the actor can see.
async fn describe(
    view: &View<'_>,
    actor: &Actor,
    applications: Vec<Application>,
) -> Result<Vec<ApplicationWithScopes>> {
    let ids: BTreeSet<_> = applications
        .iter()
        .flat_map(|found| &found.subscriptions)
        .map(|subscription| subscription.api)
        .collect();
    let all: BTreeMap<_, _> =
        view.apis(&Vec::from_iter(ids)).await?.into_iter().map(|api| (api.id, api)).collect();
    let mut visible = all.clone();
    visible.retain(|_, api| actor.sees_api(&api.summary()));
    let client = |application: Application| {
        let apis = if actor.authority.rank_over_application(&application).is_some()
            && actor.authority.is_personal()
        {
            &all
        } else {
            &visible
        };
        ApplicationWithScopes { scopes: ScopeLists::of(&application, apis), application, secret: None }
    };
    Ok(applications.into_iter().map(client).collect())
}
