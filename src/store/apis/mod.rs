//! APIs with their endpoints, scopes, resources and profiles.

mod forum;
pub mod index;
pub mod openapi_files;
mod resources;
mod summaries;

use std::collections::HashMap;

use keyward_entity::{api, endpoint, profile, resource, scope};
use sea_orm::{ColumnTrait, EntityTrait, ExprTrait, NotSet, QueryFilter, QueryOrder, QuerySelect, Set};

use crate::crypto::vault::SealedFor;
use crate::domain::apis::{
    Annotations, Api, ApiSlug, ApiStatus, ApiWithdrawal, Endpoint, KeyLocations, Profile, Scope,
    UpstreamCredential,
};
use crate::domain::projects::RemoteSystem;
use crate::domain::values::{
    AccountId, ApiId, OrganizationId, ProfileId, RowId, ScopeId, Secret, SubscriptionId, Text, Timestamp,
};
use crate::store::engine::feed::Change;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Tx, View};

/// A server of the last release shows the upstream secret if this annotation is set, and knows no column for
/// that. So that the two can run side by side, a secret is readable only while both say so.
const READABLE_IN_FORMAT_3: &str = "trust";

pub struct ContextHolder {
    pub api: ApiId,
    pub is_default_context: bool,
}

impl View<'_> {
    pub(super) async fn contexts(&self) -> Result<HashMap<String, ContextHolder>> {
        let columns = [api::Column::Id, api::Column::Context, api::Column::DefaultContext];
        let found: Vec<(i64, String, Option<String>)> =
            api::Entity::find().select_only().columns(columns).into_tuple().all(&self.db).await?;
        let mut contexts = HashMap::new();
        for (id, context, default_context) in found {
            let holder = |is_default_context| ContextHolder { api: ApiId(id), is_default_context };
            contexts.insert(context, holder(false));
            if let Some(context) = default_context {
                contexts.entry(context).or_insert(holder(true));
            }
        }
        Ok(contexts)
    }

    pub async fn all_apis(&self) -> Result<Vec<Api>> {
        self.complete_apis(api::Entity::find().order_by_asc(api::Column::Id).all(&self.db).await?).await
    }

    pub async fn apis(&self, ids: &[ApiId]) -> Result<Vec<Api>> {
        self.complete_apis(rows::select_in::<api::Entity>(&self.db, api::Column::Id, &rows::raw(ids)).await?)
            .await
    }

    pub async fn api(&self, id: ApiId) -> Result<Option<Api>> {
        Ok(self.apis(&[id]).await?.pop())
    }

    pub async fn api_named(&self, slug: &ApiSlug) -> Result<Option<Api>> {
        Ok(self
            .complete_apis(
                rows::select_in::<api::Entity>(&self.db, api::Column::SlugKey, &[slug.key()]).await?,
            )
            .await?
            .pop())
    }

    pub async fn api_of_profile(&self, id: ProfileId) -> Result<Option<Api>> {
        match profile::Entity::find_by_id(id.0).one(&self.db).await? {
            Some(row) => self.api(ApiId(row.api_id)).await,
            None => Ok(None),
        }
    }

    async fn complete_apis(&self, found: Vec<api::Model>) -> Result<Vec<Api>> {
        let db = &self.db;
        let ids = &found.iter().map(|row| row.id).collect::<Vec<_>>();
        let mut endpoints = Children::load::<endpoint::Entity>(db, endpoint::Relation::Api, ids).await?;
        let mut scopes = Children::load::<scope::Entity>(db, scope::Relation::Api, ids).await?;
        let mut resources = Children::load::<resource::Entity>(db, resource::Relation::Api, ids).await?;
        let mut profiles = Children::load::<profile::Entity>(db, profile::Relation::Api, ids).await?;
        let complete = |row: api::Model| {
            let annotations: Annotations = rows::from_json(&row.annotations)?;
            Ok(Api {
                provider: self.read_remote(
                    SealedFor::ProviderPassword(&Text::stored(row.slug.clone())),
                    row.provider.as_deref(),
                    row.provider_password.as_deref(),
                )?,
                upstream_credential: self.read_upstream_credential(&row)?,
                cors_origins: rows::texts(&row.cors_origins)?,
                gateway_routes_sandbox: row.gateway_routes_sandbox,
                api_key_in: row
                    .api_key_in
                    .as_deref()
                    .map(rows::from_json)
                    .transpose()?
                    .map(KeyLocations::stored)
                    .unwrap_or_default(),
                allow_encoded_slashes: row.allow_encoded_slashes,
                allow_irregular_paths: row.allow_irregular_paths,
                protocol: rows::parse(&row.protocol)?,
                upstream_http2: row.upstream_http2,
                upstream_timeout: row.upstream_timeout.map(rows::convert).transpose()?,
                health_check: row.health_check.as_deref().map(rows::from_json).transpose()?,
                require_user: row.require_user,
                max_jwt_validity: row.max_jwt_validity.map(rows::convert).transpose()?,
                public_limit: row.public_limit.map(rows::convert).transpose()?,
                public_subscription: row.public_subscription_id.map(SubscriptionId),
                exposure: row.exposure.as_deref().map(rows::from_json).transpose()?,
                pinned_certificate: row.pinned_certificate.map(Text::stored),
                labels: row.labels.as_deref().map(rows::texts).transpose()?,
                upstream_secret_is_readable: row.upstream_secret_is_readable
                    && annotations.has(READABLE_IN_FORMAT_3),
                annotations,
                id: ApiId(row.id),
                slug: Text::stored(row.slug),
                name: Text::stored(row.name),
                version: Text::stored(row.version),
                description: Text::stored(row.description),
                documentation: Text::stored(row.documentation),
                timestamps: rows::timestamps(row.created_at, row.updated_at),
                owner: AccountId(row.owner_id),
                organization: row.organization_id.map(OrganizationId),
                status: rows::parse(&row.status)?,
                deprecated_at: row.deprecated_at.map(Timestamp),
                sunset_at: row.sunset_at.map(Timestamp),
                version_of: row.version_of.map(Text::stored),
                is_default_version: row.default_context.is_some(),
                other_versions: Vec::new(),
                context: Text::stored(row.context),
                public_url: row.public_url.map(Text::stored),
                public_url_status: rows::parse(&row.public_url_status)?,
                withdrawal: row.withdrawn_by.zip(row.withdrawn_to).map(read_withdrawal).transpose()?,
                end_streams_at_expiry: row.end_streams_at_expiry,
                builtin: row.builtin.as_deref().map(rows::parse).transpose()?,
                needs_approval: row.needs_approval,
                visible_to: rows::texts(&row.visible_to)?,
                endpoints: endpoints.take(row.id).map(read_endpoint).collect::<Result<_>>()?,
                scopes: scopes.take(row.id).map(read_scope).collect::<Result<_>>()?,
                resources: resources::read_all(resources.take(row.id))?,
                profiles: profiles.take(row.id).map(read_profile).collect::<Result<_>>()?,
            })
        };
        let mut apis = found.into_iter().map(complete).collect::<Result<Vec<_>>>()?;
        self.load_other_versions(&mut apis).await?;
        Ok(apis)
    }

    fn read_upstream_credential(&self, row: &api::Model) -> Result<Option<UpstreamCredential>> {
        let (Some(scheme), Some(sealed)) = (&row.upstream_scheme, &row.upstream_secret) else {
            return Ok(None);
        };
        let secret =
            self.vault().open_secret(SealedFor::UpstreamSecret(&Text::stored(row.slug.clone())), sealed)?;
        Ok(Some(UpstreamCredential { scheme: rows::from_json(scheme)?, secret }))
    }
}

fn read_withdrawal((by, to): (String, String)) -> Result<ApiWithdrawal> {
    Ok(ApiWithdrawal { by: rows::parse(&by)?, to: rows::parse(&to)? })
}

fn read_endpoint(row: endpoint::Model) -> Result<Endpoint> {
    Ok(Endpoint {
        key_type: rows::parse(&row.key_type)?,
        url: Text::stored(row.url),
        setter_kind: rows::parse(&row.setter_kind)?,
        set_by: row.set_by_id.map(AccountId),
        setter_deleted: row.setter_deleted,
    })
}

fn read_scope(row: scope::Model) -> Result<Scope> {
    Ok(Scope {
        id: ScopeId(row.id),
        name: Text::stored(row.name),
        description: Text::stored(row.description),
        roles: rows::texts(&row.roles)?,
        needs_approval: row.needs_approval,
        is_legacy: row.is_legacy,
    })
}

fn read_profile(row: profile::Model) -> Result<Profile> {
    let limit = |calls: Option<i64>| calls.map(rows::convert).transpose();
    Ok(Profile {
        id: ProfileId(row.id),
        name: Text::stored(row.name),
        second: limit(row.per_second)?,
        minute: limit(row.per_minute)?,
        hour: limit(row.per_hour)?,
        day: limit(row.per_day)?,
        month: limit(row.per_month)?,
        calendar_month: limit(row.per_calendar_month)?,
        shared_by: rows::parse(&row.shared_by)?,
        is_default: row.is_default,
        provider_id: row.provider_id.map(Text::stored),
        timestamps: rows::timestamps(row.created_at, row.updated_at),
        needs_approval: row.needs_approval,
    })
}

impl Tx<'_> {
    pub async fn save_apis(&mut self, apis: &mut [&mut Api]) -> Result<()> {
        for api in apis.iter_mut() {
            let stored = if api.provider.is_some() { self.api(api.id).await? } else { None };
            let old_provider = stored.and_then(|stored| stored.provider);
            let url = |provider: &Option<RemoteSystem>| {
                provider.as_ref().map(|provider| provider.contact.url.clone())
            };
            let is_at_new_url = url(&api.provider) != url(&old_provider);
            if is_at_new_url {
                api.profiles.iter_mut().for_each(|profile| profile.provider_id = None);
            }
            let places = api::Entity::find_by_id(api.id.0).select_only().columns([
                api::Column::Context,
                api::Column::DefaultContext,
                api::Column::PublicUrl,
                api::Column::PublicUrlStatus,
            ]);
            let before: Option<(String, Option<String>, Option<String>, String)> =
                places.into_tuple().one(&self.db).await?;
            let public_url = api.public_url.as_ref().map(ToString::to_string);
            let default_context = api.default_context().map(|context| context.to_string());
            if before
                != Some((
                    api.context.to_string(),
                    default_context,
                    public_url,
                    api.public_url_status.to_string(),
                ))
            {
                self.mark_changed(Change::Contexts);
            }
            self.save_api_row(api).await?;
            self.sync_targets = None;
            if api.resources.has_public() && api.public_subscription.is_none() {
                api.public_subscription = Some(self.add_public_subscription(api.id).await?);
                self.save_api_row(api).await?;
            }
            self.save_endpoints(api).await?;
            self.save_resources(api).await?;
            self.save_scopes(api).await?;
            self.save_profiles(api).await?;
            if api.provider != old_provider {
                self.queue_full_sync(api.id, is_at_new_url).await?;
            }
            self.mark_changed(Change::Api(api.id));
        }
        self.mark_versions_changed(apis).await
    }

    async fn save_api_row(&self, api: &mut Api) -> Result<()> {
        if !api.upstream_secret_is_readable {
            api.annotations.set(READABLE_IN_FORMAT_3, None);
        }
        api.deprecated_at =
            (api.status == ApiStatus::Deprecated).then(|| api.deprecated_at.unwrap_or(self.now()));
        let upstream = api.upstream_credential.as_ref();
        let seal = |upstream: &UpstreamCredential| {
            self.vault().seal(SealedFor::UpstreamSecret(&api.slug), upstream.secret.expose().as_bytes())
        };
        let (provider, provider_password) =
            self.remote_columns(SealedFor::ProviderPassword(&api.slug), api.provider.as_ref())?;
        let row = api::ActiveModel {
            id: rows::id(api.id),
            slug: Set(api.slug.to_string()),
            slug_key: Set(api.slug.key()),
            name: Set(api.name.to_string()),
            version: Set(api.version.to_string()),
            description: Set(api.description.to_string()),
            documentation: Set(api.documentation.to_string()),
            owner_id: Set(api.owner.0),
            organization_id: Set(api.organization.map(RowId::get)),
            status: Set(api.status.to_string()),
            deprecated_at: Set(api.deprecated_at.map(|at| at.0)),
            sunset_at: Set(api.sunset_at.map(|at| at.0)),
            version_of: Set(api.version_of.as_ref().map(ToString::to_string)),
            context: Set(api.context.to_string()),
            default_context: Set(api.default_context().map(|context| context.to_string())),
            public_url: Set(api.public_url.as_ref().map(ToString::to_string)),
            public_url_status: Set(api.public_url_status.to_string()),
            withdrawn_by: Set(api.withdrawal.map(|withdrawal| withdrawal.by.to_string())),
            withdrawn_to: Set(api.withdrawal.map(|withdrawal| withdrawal.to.to_string())),
            end_streams_at_expiry: Set(api.end_streams_at_expiry),
            builtin: Set(api.builtin.as_ref().map(ToString::to_string)),
            needs_approval: Set(api.needs_approval),
            visible_to: Set(rows::to_json(&api.visible_to)?),
            cors_origins: Set(rows::to_json(&api.cors_origins)?),
            gateway_routes_sandbox: Set(api.gateway_routes_sandbox),
            api_key_in: Set(Some(rows::to_json(&api.api_key_in)?)),
            allow_encoded_slashes: Set(api.allow_encoded_slashes),
            allow_irregular_paths: Set(api.allow_irregular_paths),
            protocol: Set(api.protocol.to_string()),
            upstream_http2: Set(api.upstream_http2),
            upstream_timeout: Set(api.upstream_timeout.map(i64::from)),
            health_check: Set(api.health_check.as_ref().map(rows::to_json).transpose()?),
            upstream_scheme: Set(upstream.map(|upstream| rows::to_json(&upstream.scheme)).transpose()?),
            upstream_secret: Set(upstream.map(seal).transpose()?),
            provider: Set(provider),
            require_user: Set(api.require_user),
            max_jwt_validity: Set(api.max_jwt_validity.map(i64::from)),
            public_limit: Set(api.public_limit.map(i64::from)),
            public_subscription_id: Set(api.public_subscription.map(RowId::get)),
            exposure: Set(api.exposure.as_ref().map(rows::to_json).transpose()?),
            pinned_certificate: Set(api.pinned_certificate.as_ref().map(ToString::to_string)),
            labels: Set(api.labels.as_ref().map(rows::to_json).transpose()?),
            annotations: Set(rows::to_json(&api.annotations)?),
            upstream_secret_is_readable: Set(api.upstream_secret_is_readable),
            provider_password: Set(provider_password),
            created_at: rows::created(api.id, self.now()),
            // Never moves back: it is the logo's `Last-Modified`, and `save_logo` may have set it ahead.
            updated_at: Set(self.now().max(api.timestamps.updated_at).0),
        };
        rows::save(&self.db, &mut api.id, row).await
    }

    async fn save_endpoints(&self, api: &Api) -> Result<()> {
        let endpoints = api.endpoints.iter().map(|endpoint| endpoint::ActiveModel {
            id: NotSet,
            api_id: Set(api.id.0),
            key_type: Set(endpoint.key_type.to_string()),
            url: Set(endpoint.url.to_string()),
            setter_kind: Set(endpoint.setter_kind.to_string()),
            set_by_id: Set(endpoint.set_by.map(RowId::get)),
            setter_deleted: Set(endpoint.setter_deleted),
        });
        rows::replace(&self.db, endpoint::Column::ApiId, api.id.0, endpoints.collect()).await
    }

    async fn save_scopes(&self, api: &mut Api) -> Result<()> {
        let kept = api.scopes.iter().map(|scope| scope.id.0);
        let gone = scope::Column::ApiId.eq(api.id.0).and(scope::Column::Id.is_not_in(kept));
        scope::Entity::delete_many().filter(gone).exec(&self.db).await?;
        for scope in &mut api.scopes {
            scope.is_legacy &= scope.id.is_saved();
            let row = scope::ActiveModel {
                id: rows::id(scope.id),
                api_id: Set(api.id.0),
                name: Set(scope.name.to_string()),
                description: Set(scope.description.to_string()),
                roles: Set(rows::to_json(&scope.roles)?),
                needs_approval: Set(scope.needs_approval),
                is_legacy: Set(scope.is_legacy),
            };
            rows::save(&self.db, &mut scope.id, row).await?;
        }
        Ok(())
    }

    async fn save_profiles(&mut self, api: &mut Api) -> Result<()> {
        let stored =
            rows::select_in::<profile::Entity>(&self.db, profile::Column::ApiId, &[api.id.0]).await?;
        let mut stored: HashMap<_, _> = stored.into_iter().map(|row| (row.id, row)).collect();
        let mut saved_any = false;
        for profile in &mut api.profiles {
            // An untouched profile keeps its `updated_at`.
            if stored.remove(&profile.id.0).map(read_profile).transpose()?.as_ref() == Some(profile) {
                continue;
            }
            let row = profile::ActiveModel {
                id: rows::id(profile.id),
                api_id: Set(api.id.0),
                name: Set(profile.name.to_string()),
                per_second: Set(profile.second.map(i64::from)),
                per_minute: Set(profile.minute.map(i64::from)),
                per_hour: Set(profile.hour.map(i64::from)),
                per_day: Set(profile.day.map(i64::from)),
                per_month: Set(profile.month.map(i64::from)),
                per_calendar_month: Set(profile.calendar_month.map(i64::from)),
                shared_by: Set(profile.shared_by.to_string()),
                is_default: Set(profile.is_default),
                provider_id: Set(profile.provider_id.as_ref().map(ToString::to_string)),
                needs_approval: Set(profile.needs_approval),
                created_at: rows::created(profile.id, self.now()),
                updated_at: Set(self.now().0),
            };
            rows::save(&self.db, &mut profile.id, row).await?;
            saved_any = true;
        }
        let gone: Vec<_> = stored.into_keys().collect();
        if saved_any || !gone.is_empty() {
            self.queue_sync_for_profiles(api.id).await?;
            // Done only if a profile changed, since it reads all of the API's subscriptions.
            self.move_to_default_profile(api, &gone).await?;
        }
        rows::delete_in::<profile::Entity>(&self.db, profile::Column::Id, &gone).await
    }
}
