//! Lookups across all APIs, such as by scope name or URL, and each API's logo and tombstone.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use keyward_entity::api::{ActiveModel, Column, Entity};
use keyward_entity::{api_logo, api_tombstone as tombstone, scope};
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Set};

use crate::domain::accounts::Rank;
use crate::domain::apis::{Api, ApiSlug, DeletedApi, PublicUrlClaim, ScopeName, UrlStatus};
use crate::domain::values::{AccountId, ApiId, Description, NormalUrl, OrganizationId, Text};
use crate::store::engine::feed::Change;
use crate::store::engine::rows;
use crate::store::{Result, Tx, View};

/// Oldest first.
pub(in crate::store) async fn public_url_claims(db: &impl ConnectionTrait) -> Result<Vec<PublicUrlClaim>> {
    let select =
        Entity::find().filter(Column::PublicUrl.is_not_null()).order_by_asc(Column::Id).select_only();
    let select = select.columns([Column::Id, Column::Slug, Column::PublicUrl, Column::PublicUrlStatus]);
    let read = |(id, slug, url, status): (i64, String, String, String)| {
        Ok(PublicUrlClaim {
            api: ApiId(id),
            slug: Text::stored(slug),
            url: Text::stored(url),
            status: rows::parse(&status)?,
        })
    };
    select.into_tuple().all(db).await?.into_iter().map(read).collect()
}

impl View<'_> {
    /// The APIs that have a scope of this name, oldest scope first. `gk_<id>` belongs to the API with that id, even
    /// if the API does not list it.
    pub async fn apis_with_scope(&self, name: &ScopeName) -> Result<Vec<ApiId>> {
        if let Some(slug) = name.api_named_by_prefix() {
            return Ok(Vec::from_iter(self.api_named(&slug).await?.map(|api| api.id)));
        }
        let found = rows::select_in::<scope::Entity>(&self.db, scope::Column::Name, &[name.as_str()]).await?;
        Ok(found.iter().map(|row| ApiId(row.api_id)).collect())
    }

    pub(in crate::store) async fn apis_with_health_check(&self) -> Result<Vec<ApiId>> {
        let select =
            Entity::find().filter(Column::HealthCheck.is_not_null()).select_only().column(Column::Id);
        Ok(select.into_tuple::<i64>().all(&self.db).await?.into_iter().map(ApiId).collect())
    }

    pub async fn apis_labelled(&self, label: &str) -> Result<HashSet<ApiId>> {
        let select = Entity::find()
            .filter(Column::Labels.is_not_null())
            .select_only()
            .columns([Column::Id, Column::Labels]);
        let mut found = HashSet::new();
        for (id, labels) in select.into_tuple::<(i64, String)>().all(&self.db).await? {
            found.extend(
                rows::from_json::<Vec<String>>(&labels)?.iter().any(|own| own == label).then_some(ApiId(id)),
            );
        }
        Ok(found)
    }

    pub async fn api_descriptions(&self, apis: &[ApiId]) -> Result<HashMap<ApiId, Description>> {
        let found =
            rows::texts_by_id::<Entity>(&self.db, Column::Id, Column::Description, &rows::raw(apis)).await?;
        Ok(found.into_iter().map(|(id, text)| (ApiId(id), Text::stored(text))).collect())
    }

    /// Pass at most one page of APIs: the query is not chunked.
    pub async fn apis_with_logos(&self, apis: &[ApiId]) -> Result<Vec<ApiId>> {
        let column = api_logo::Column::ApiId;
        let select =
            api_logo::Entity::find().filter(column.is_in(rows::raw(apis))).select_only().column(column);
        Ok(select.into_tuple::<i64>().all(&self.db).await?.into_iter().map(ApiId).collect())
    }

    pub async fn logo(&self, api: ApiId) -> Result<Option<Vec<u8>>> {
        Ok(api_logo::Entity::find_by_id(api.0).one(&self.db).await?.map(|row| row.png))
    }

    /// Some if an API with this id was deleted.
    pub async fn tombstone(&self, slug: &ApiSlug) -> Result<Option<DeletedApi>> {
        let read = |row: tombstone::Model| {
            Ok(DeletedApi {
                owner: row.owner_id.map(AccountId),
                organization: row.organization_id.map(OrganizationId),
                deleted_by: row.deleted_by.as_deref().map(rows::parse).transpose()?,
            })
        };
        tombstone::Entity::find_by_id(slug.key()).one(&self.db).await?.map(read).transpose()
    }

    pub async fn public_url_claims(&self) -> Result<Vec<PublicUrlClaim>> {
        public_url_claims(&self.db).await
    }

    /// The APIs for each usable audience URL. If any API has a URL confirmed, only confirmed APIs get it.
    pub(in crate::store) async fn audience_urls(&self) -> Result<HashMap<NormalUrl, Vec<ApiId>>> {
        let mut stated = self.public_url_claims().await?;
        stated.retain(PublicUrlClaim::is_exclusive);
        let confirmed = stated.iter().filter(|found| found.status == UrlStatus::Confirmed);
        let confirmed: HashSet<_> =
            confirmed.filter_map(|found| NormalUrl::of_base(found.url.as_str())).collect();
        let mut holders = HashMap::<_, Vec<_>>::new();
        for found in &stated {
            if let Some(url) = NormalUrl::of_base(found.url.as_str())
                && (found.status == UrlStatus::Confirmed || !confirmed.contains(&url))
            {
                holders.entry(url).or_default().push(found.api);
            }
        }
        Ok(holders)
    }
}

impl Tx<'_> {
    /// `Last-Modified` has whole seconds, so the API's `updated_at` advances to at least the next second.
    pub async fn save_logo(&self, api: &Api, png: Option<Vec<u8>>) -> Result<()> {
        let row = png.map(|png| api_logo::ActiveModel { api_id: Set(api.id.0), png: Set(png) });
        rows::replace(&self.db, api_logo::Column::ApiId, api.id.0, Vec::from_iter(row)).await?;
        let updated = self.now().max(api.timestamps.updated_at.whole_second() + Duration::from_secs(1));
        Entity::update(ActiveModel { id: Set(api.id.0), updated_at: Set(updated.0), ..Default::default() })
            .exec(&self.db)
            .await?;
        Ok(())
    }

    /// Also deletes the API's subscriptions, so a later API with the same id inherits no client.
    pub async fn delete_api(&mut self, api: &Api, by: Rank) -> Result<()> {
        for application in [self.subscribers_of(api.id).await?, self.introspectors_of(api.id).await?].concat()
        {
            self.mark_changed(Change::Application(application));
        }
        self.mark_changed(Change::Api(api.id));
        self.mark_changed(Change::Contexts);
        self.leave_versions(api).await?;
        tombstone::Entity::delete_by_id(api.slug.key()).exec(&self.db).await?;
        let row = tombstone::ActiveModel {
            slug_key: Set(api.slug.key()),
            owner_id: Set(Some(api.owner.0)),
            deleted_at: Set(self.now().0),
            deleted_by: Set(Some(by.to_string())),
            organization_id: Set(api.organization.map(|id| id.0)),
        };
        rows::insert_all(&self.db, [row]).await?;
        rows::delete_in::<Entity>(&self.db, Column::Id, &[api.id.0]).await
    }
}
