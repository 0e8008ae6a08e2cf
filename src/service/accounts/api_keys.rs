//! Management, resource and integration keys.

use std::sync::Arc;

use super::organizations;
use crate::domain::accounts::{
    Actor, ApiKey, ApiKeyKind, ApiKeySecret, ApiKeyStatus, Module, OrganizationSlug, Permissions, Rank, Role,
};
use crate::domain::apis::ApiSlug;
use crate::domain::audit::AuditObject;
use crate::domain::values::{
    AccountId, ApiKeyId, Name, OrganizationId, Page, PageRequest, Text, TimeSpan, Timestamp,
};
use crate::service::applications::credentials::generate_secret;
use crate::service::applications::key_pairs::Rotation;
use crate::service::shared::{
    Code, Error, Input, NO_MODULE, ObjectLimit, Result, Validator, WithRelated, authorize,
    commit_with_related, load_related, require_password,
};
pub use crate::store::accounts::api_keys::ApiKeyFilter;
use crate::store::{Store, Tx, View};

#[derive(Default)]
pub struct NewApiKey {
    pub kind: Option<ApiKeyKind>,
    pub name: Option<Name>,
    pub owner: Option<AccountId>,
    pub expiry: Expiry,
    pub organization: Option<OrganizationSlug>,
    pub roles: Option<Vec<Role>>,
    pub modules: Option<Vec<Module>>,
    pub sites: Option<Option<Vec<ApiSlug>>>,
}

/// A key's expiry, given either as a time or as a duration from now.
#[derive(Default)]
pub struct Expiry {
    pub expires_at: Option<Option<Timestamp>>,
    pub validity: Option<TimeSpan>,
}

#[derive(Default)]
pub struct ApiKeyEdit {
    pub name: Option<Name>,
}

pub type RevealedApiKey = (WithRelated<ApiKey>, ApiKeySecret);

impl Expiry {
    /// The requested expiry. None if neither field was given, or the request was rejected.
    fn requested_expiry(
        self,
        kind: ApiKeyKind,
        now: Timestamp,
        validator: &mut Validator,
    ) -> Option<Option<Timestamp>> {
        let (field, requested) = match (self.expires_at, self.validity) {
            (Some(_), Some(_)) => {
                validator.reject("validity", Code::Invalid, "cannot be given together with expires_at");
                return None;
            }
            (_, Some(span)) => ("validity", Some(now + span.0)),
            (at, None) => ("expires_at", at?),
        };
        kind.check_expiry(requested, now)
            .map(|()| requested)
            .map_err(|reason| validator.reject(field, Code::Invalid, reason))
            .ok()
    }
}

/// Manages management, resource and integration keys.
pub struct ApiKeyService {
    pub(in crate::service) store: Arc<Store>,
    pub(in crate::service) limit: ObjectLimit,
}

impl ApiKeyService {
    pub async fn list(
        &self,
        actor: &Actor,
        filter: &ApiKeyFilter,
        page: &PageRequest,
    ) -> Result<WithRelated<Page<ApiKey>>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        load_related(&view, view.page_of_api_keys(&actor.authority, filter, page).await?).await
    }

    pub async fn get(&self, actor: &Actor, id: ApiKeyId) -> Result<WithRelated<ApiKey>> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        load_related(&view, find_managed(&view, actor, id).await?.0).await
    }

    pub async fn reveal(&self, actor: &Actor, id: ApiKeyId) -> Result<RevealedApiKey> {
        let view = authorize::begin_read(&self.store, actor, NO_MODULE).await?;
        let (key, _) = find_for_revealing(&view, actor, id).await?;
        let secret = view.reveal_api_key(&key).await?;
        Ok((load_related(&view, key).await?, secret))
    }

    pub async fn create(
        &self,
        actor: &Actor,
        Input(mut new, mut validator): Input<NewApiKey>,
    ) -> Result<RevealedApiKey> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let kind = validator.require("kind", new.kind)?;
        if kind.manages() {
            require_password(actor)?;
        }
        let owner = new.owner.unwrap_or(actor.account.id);
        if owner != actor.account.id && !(actor.is_admin() && kind.is_personal()) {
            validator.reject(
                "owner_id",
                Code::Forbidden,
                "can be another's only for an administrator, and never for an integration key",
            );
        } else {
            validator.resolved("owner_id", tx.account(owner).await?, "is not the id of an account");
        }
        let mut key = ApiKey::new(kind, new.name.take().unwrap_or_default(), Some(owner), tx.now());
        key.expires_at = std::mem::take(&mut new.expiry)
            .requested_expiry(kind, tx.now(), &mut validator)
            .unwrap_or(key.expires_at);
        match kind {
            ApiKeyKind::Integration => key.integration = integration(&tx, actor, new, &mut validator).await?,
            ApiKeyKind::Subscription => validator.reject(
                "kind",
                Code::Invalid,
                "cannot be subscription: that key is issued at its subscription",
            ),
            ApiKeyKind::Management | ApiKeyKind::Resource => {
                let given = [
                    ("organization", new.organization.is_some()),
                    ("roles", new.roles.is_some()),
                    ("modules", new.modules.is_some()),
                    ("sites", new.sites.flatten().is_some()),
                ];
                for (field, _) in given.into_iter().filter(|(_, is_given)| *is_given) {
                    validator.reject(field, Code::Invalid, "is for integration keys only");
                }
            }
        }
        validator.finish()?;
        self.add_api_key(tx, actor, key).await
    }

    pub async fn rename(
        &self,
        actor: &Actor,
        id: ApiKeyId,
        Input(edit, mut validator): Input<ApiKeyEdit>,
    ) -> Result<WithRelated<ApiKey>> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut key, _) = find_managed(&tx, actor, id).await?;
        validator.set("name", edit.name, &mut key.name);
        save(tx, key, &validator.finish()?).await
    }

    /// Renews a key, even an expired one, but not a revoked one. If no expiry is requested, the key gets the
    /// lifetime of a new key, unless that would shorten its life.
    pub async fn renew(
        &self,
        actor: &Actor,
        id: ApiKeyId,
        Input(expiry, validator): Input<Expiry>,
    ) -> Result<WithRelated<ApiKey>> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut key, _) = find_for_revealing(&tx, actor, id).await?;
        let changed = renew(&mut key, expiry, validator, tx.now())?;
        if key.revoked.is_some() {
            return Err(Error::new(Code::WrongState, "the key is revoked"));
        }
        save(tx, key, &changed).await
    }

    /// Issues a replacement key. The old key is revoked, or expires at the end of any overlap.
    pub async fn rotate(
        &self,
        actor: &Actor,
        id: ApiKeyId,
        input: Input<Rotation>,
    ) -> Result<RevealedApiKey> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut old, rank) = find_for_revealing(&tx, actor, id).await?;
        let now = tx.now();
        let overlap = input.into_overlap()?;
        if old.status(now) != ApiKeyStatus::Active {
            return Err(Error::new(Code::WrongState, format!("the key is {}", old.status(now))));
        }
        let owner = if old.kind.is_personal() { old.owner } else { Some(actor.account.id) };
        let new = ApiKey {
            id: ApiKeyId::default(),
            owner,
            expires_at: old.fresh_expiry(now),
            is_replaced: false,
            ..old.clone()
        };
        match overlap {
            Some(overlap) => {
                old.expires_at = Some(old.expires_at.map_or(now + overlap, |end| end.min(now + overlap)));
                old.is_replaced = true;
            }
            None => old.revoke(rank, now),
        }
        write(&mut tx, &mut old, &[if overlap.is_some() { "expires_at" } else { "revoked" }]).await?;
        self.add_api_key(tx, actor, new).await
    }

    pub async fn revoke(&self, actor: &Actor, id: ApiKeyId) -> Result<WithRelated<ApiKey>> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut key, rank) = find_managed(&tx, actor, id).await?;
        let before = key.revoked;
        key.revoke(rank, tx.now());
        let changed = (key.revoked != before).then_some("revoked");
        save(tx, key, changed.as_slice()).await
    }

    pub async fn restore(&self, actor: &Actor, id: ApiKeyId) -> Result<WithRelated<ApiKey>> {
        let tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (mut key, rank) = find_for_revealing(&tx, actor, id).await?;
        if !key.may_be_restored_by(rank) {
            return Err(Error::new(Code::Outranked, "the key was revoked by someone above you"));
        }
        let changed = key.revoked.take().map(|_| "revoked");
        save(tx, key, changed.as_slice()).await
    }

    pub async fn delete(&self, actor: &Actor, id: ApiKeyId) -> Result<()> {
        let mut tx = authorize::begin_write(&self.store, actor, NO_MODULE).await?;
        let (key, _) = find_managed(&tx, actor, id).await?;
        tx.delete_api_key(&key).await?;
        tx.audit(AuditObject::api_key(&key).deleted());
        Ok(tx.commit().await?)
    }

    pub(super) async fn add_api_key(
        &self,
        mut tx: Tx<'_>,
        actor: &Actor,
        mut key: ApiKey,
    ) -> Result<RevealedApiKey> {
        self.limit.check(actor, tx.count_api_keys(actor.account.id).await?, "API keys")?;
        let secret = generate_secret()?;
        tx.save_api_key(&mut key, Some(&secret)).await?;
        tx.audit(AuditObject::api_key(&key).created());
        Ok((save(tx, key, &[]).await?, secret))
    }
}

pub(super) fn renew(
    key: &mut ApiKey,
    expiry: Expiry,
    mut validator: Validator,
    now: Timestamp,
) -> Result<Vec<&'static str>> {
    let by_default = key.expires_at.map(|end| end.max(key.fresh_expiry(now).unwrap_or(end)));
    let expires_at = expiry.requested_expiry(key.kind, now, &mut validator).unwrap_or(by_default);
    validator.set("expires_at", Some(expires_at), &mut key.expires_at);
    validator.finish()
}

async fn find_managed(view: &View<'_>, actor: &Actor, id: ApiKeyId) -> Result<(ApiKey, Rank)> {
    let key = view.api_keys(&[id]).await?.pop();
    key.and_then(|key| actor.authority.rank_over_key(&key).map(|rank| (key, rank)))
        .ok_or_else(|| Error::not_found("API key"))
}

/// Finds a key in order to reveal it or extend its life. The actor must be allowed to create such a key.
async fn find_for_revealing(view: &View<'_>, actor: &Actor, id: ApiKeyId) -> Result<(ApiKey, Rank)> {
    let (key, rank) = find_managed(view, actor, id).await?;
    if key.kind.manages() {
        require_password(actor)?;
    }
    if key.integration.as_ref().is_some_and(|(_, permissions)| {
        !permissions.roles.iter().all(|role| actor.account.may_give_a_key(role))
    }) {
        return Err(Error::forbidden("the key has a role that you lack"));
    }
    Ok((key, rank))
}

async fn integration(
    view: &View<'_>,
    actor: &Actor,
    new: NewApiKey,
    validator: &mut Validator,
) -> Result<Option<(OrganizationId, Permissions)>> {
    let roles = new.roles.unwrap_or_else(|| vec![Role::integration()]);
    for (index, _) in roles.iter().enumerate().filter(|(_, role)| !actor.account.may_give_a_key(role)) {
        validator.reject(
            format!("roles[{index}]"),
            Code::Forbidden,
            "must be a role that you hold, and never admin",
        );
    }
    let modules = new.modules.unwrap_or_default();
    if modules.is_empty() && !validator.has_error_for("modules") {
        validator.reject("modules", Code::Required, "must name at least one module");
    }
    let slug = validator.require("organization", new.organization)?;
    let found = organizations::find(view, actor, &slug).await?;
    let Some(organization) =
        validator.resolved("organization", found, "is not an organization that you belong to")
    else {
        return Ok(None);
    };
    if actor.authority.rank_over_organization(organization.id).is_none() {
        validator.reject("organization", Code::Forbidden, "must be one that you administer");
        return Ok(None);
    }
    let apis = view.api_summaries().await?;
    let mut site = |(index, slug): (usize, &ApiSlug)| {
        let found =
            apis.iter().find(|api| api.organization == Some(organization.id) && api.slug.key() == slug.key());
        validator.resolved(
            format!("sites[{index}]"),
            found.map(|api| api.id),
            "is not one of the organization's APIs",
        )
    };
    let sites = new.sites.flatten().map(|slugs| slugs.iter().enumerate().filter_map(&mut site).collect());
    Ok(Some((
        organization.id,
        Permissions { roles: roles.into_iter().collect(), modules: modules.into_iter().collect(), sites },
    )))
}

pub async fn write(tx: &mut Tx<'_>, key: &mut ApiKey, changed: &[&'static str]) -> Result<()> {
    if !changed.is_empty() {
        tx.save_api_key(key, None).await?;
        tx.audit(AuditObject::api_key(key).updated(changed));
    }
    // End a revoked key's sessions, so that restoring the key does not bring them back.
    if key.revoked.is_some() {
        tx.end_sessions_of_key(key.id).await?;
    }
    Ok(())
}

async fn save(mut tx: Tx<'_>, mut key: ApiKey, changed: &[&'static str]) -> Result<WithRelated<ApiKey>> {
    write(&mut tx, &mut key, changed).await?;
    let saved = tx.api_keys(&[key.id]).await?.pop();
    commit_with_related(tx, saved).await
}
