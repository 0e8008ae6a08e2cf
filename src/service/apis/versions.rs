//! Making a new version of an API, and choosing the default one.

use super::edit::ApiEdit;
use super::{ApiService, commit, find_managed};
use crate::domain::accounts::{Actor, Module, Rank, Role};
use crate::domain::apis::{Api, ApiSettings, ApiSlug, Context, MAX_SCOPE_NAME, Version};
use crate::domain::audit::AuditObject;
use crate::domain::subscriptions::{Denials, Subscription};
use crate::domain::values::{LIST_ITEMS, Text};
use crate::service::shared::{Code, Error, Input, Result, Validator, VisibleApi, WithRelated, authorize};
use crate::service::subscriptions::blocks::rank_at_api;
use crate::service::subscriptions::{check_room_to_subscribe, keys};
use crate::store::Tx;

const DEFAULT_VERSION: &str = "default_version";

#[derive(Default)]
pub struct NewVersion {
    pub id: Option<ApiSlug>,
    pub version: Option<Version>,
    pub context: Option<Context>,
    pub copy_subscriptions: Option<bool>,
    pub is_default: Option<bool>,
}

impl ApiService {
    pub async fn create_version(
        &self,
        actor: &Actor,
        slug: &ApiSlug,
        Input(new, validator): Input<NewVersion>,
    ) -> Result<WithRelated<VisibleApi>> {
        let mut tx = authorize::begin_write(&self.store, actor, Module::Apis).await?;
        let source = find_managed(&tx, actor, slug).await?;
        if source.provider.is_some() {
            return Err(Error::new(
                Code::Mirrored,
                "the API's profiles and keys are its provider's, and cannot be copied",
            ));
        }
        if source.other_versions.len() + 1 >= LIST_ITEMS {
            return Err(Error::new(
                Code::LimitReached,
                format!("an API may have at most {LIST_ITEMS} versions"),
            ));
        }
        let mut validator = validator.into_patch();
        let id = validator.require("id", new.id)?;
        let version = validator.require("version", new.version)?;
        let id = self.new_api(&tx, actor, id, &mut validator).await?.slug;
        let mut api = source.copy_as_version(id, rank_at_api(actor, &source));
        if let Some(scope) = api.scopes.iter().find(|scope| scope.name.as_str().len() > MAX_SCOPE_NAME) {
            validator.reject(
                "id",
                Code::Invalid,
                format!("would make the name of the scope {} too long", scope.name),
            );
        }
        let edit = ApiEdit {
            settings: ApiSettings { version: Some(version), ..ApiSettings::default() },
            context: new.context,
            is_default_version: new.is_default,
            ..ApiEdit::default()
        };
        let outdated = self.save(&mut tx, actor, Input(edit, validator), &mut api).await?;
        copy_attachments(&mut tx, &source, &api).await?;
        for subscription in tx.subscriptions_to(source.id).await? {
            copy_subscription(&mut tx, &subscription, &source, &api, new.copy_subscriptions == Some(true))
                .await?;
        }
        commit(tx, actor, &api, outdated).await
    }
}

async fn copy_attachments(tx: &mut Tx<'_>, source: &Api, api: &Api) -> Result<()> {
    if let Some(file) = tx.openapi_file(source.id).await? {
        tx.save_openapi_file(api.id, file).await?;
    }
    if let Some(png) = tx.logo(source.id).await? {
        tx.save_logo(api, Some(png)).await?;
    }
    for mut application in tx.applications(&tx.introspectors_of(source.id).await?).await? {
        if application.introspects.len() < LIST_ITEMS {
            application.introspects.insert(api.id);
            tx.save_application(&mut application).await?;
            tx.audit(AuditObject::application(application.id).updated(&["introspects"]));
        }
    }
    Ok(())
}

/// A subscription that is not copied still passes on what was denied to it, as one that has ended does.
async fn copy_subscription(
    tx: &mut Tx<'_>,
    original: &Subscription,
    source: &Api,
    api: &Api,
    is_wanted: bool,
) -> Result<()> {
    let key = tx.subscription_keys(&[original.id]).await?.pop();
    let revoked = key.and_then(|key| key.revoked).filter(|(_, by)| *by > Rank::Subscriber);
    let has_denials =
        original.blocked_by.is_some() || original.denials != Denials::default() || revoked.is_some();
    let mut is_wanted = is_wanted && original.is_current();
    if is_wanted && let Some(application) = tx.application(original.application).await? {
        is_wanted =
            check_room_to_subscribe(application.subscriptions.iter().filter(|it| it.is_current()).count())
                .is_ok();
    }
    if !is_wanted && !has_denials {
        return Ok(());
    }
    let mut copy = original.in_version(source, api);
    if !is_wanted {
        copy = copy.ended(tx.now());
    }
    tx.save_subscription(&mut copy).await?;
    if let Some(revoked) = revoked {
        keys::add_revoked_key(tx, copy.id, revoked).await?;
    }
    if is_wanted {
        tx.audit(AuditObject::subscription(&copy).created());
    }
    Ok(tx.copy_parties(original.id, copy.id).await?)
}

/// The default version's second context is chosen like any other. Another version that is the default stops being so.
pub(super) async fn claim_default(
    tx: &mut Tx<'_>,
    actor: &Actor,
    before: &Api,
    api: &Api,
    validator: &mut Validator,
) -> Result<()> {
    if !api.is_default_version
        || (before.is_default_version && api.default_context() == before.default_context())
    {
        return Ok(());
    }
    if !actor.has_role(&Role::publisher()) {
        validator.reject(
            DEFAULT_VERSION,
            Code::Forbidden,
            "gives the API a second context, which only a publisher chooses",
        );
        return Ok(());
    }
    let Some(old) = api.other_versions.iter().find(|other| other.default_context.is_some()) else {
        return Ok(());
    };
    let Some(mut old) = tx.api(old.id).await? else { return Ok(()) };
    match actor.authority.rank_over_api(&old.summary()) {
        None => {
            validator.reject(DEFAULT_VERSION, Code::Forbidden, "is true for a version that you do not manage")
        }
        Some(rank) if old.withdrawal_by_higher_rank(rank).is_some() => {
            validator.reject(
                DEFAULT_VERSION,
                Code::Outranked,
                "is true for a version that someone above you has closed",
            );
        }
        Some(_) => {
            old.is_default_version = false;
            tx.save_apis(&mut [&mut old]).await?;
            tx.audit(AuditObject::api(&old).updated(&[DEFAULT_VERSION]));
        }
    }
    Ok(())
}
