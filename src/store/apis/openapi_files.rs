//! The OpenAPI file that each API was last imported from.

use keyward_entity::api_description::{ActiveModel, Column, Entity};
use keyward_entity::{api, resource, scope};
use sea_orm::{ConnectionTrait, EntityTrait, QueryOrder, QuerySelect, Set};

use super::{read_scope, resources};
use crate::domain::apis::{Api, OpenApiFile};
use crate::domain::values::{ApiId, Text};
use crate::store::engine::feed::Change;
use crate::store::engine::rows;
use crate::store::{Result, Tx, View};

async fn file_of(db: &impl ConnectionTrait, api: i64) -> Result<Option<OpenApiFile>> {
    let Some(row) = Entity::find_by_id(api).one(db).await? else { return Ok(None) };
    let options = row.options.as_deref().map(rows::from_json).transpose()?.unwrap_or_default();
    Ok(Some(OpenApiFile { json: row.openapi, options }))
}

async fn apis_with_files(db: &impl ConnectionTrait) -> Result<Vec<i64>> {
    Ok(Entity::find()
        .select_only()
        .column(Column::ApiId)
        .order_by_asc(Column::ApiId)
        .into_tuple()
        .all(db)
        .await?)
}

/// Loads one file at a time, and needs no master key. Each API has only its id, scopes and resources.
pub(in crate::store) async fn visit_all(
    db: &impl ConnectionTrait,
    visit: &mut dyn FnMut(&Api, &OpenApiFile),
) -> Result<()> {
    let ids = apis_with_files(db).await?;
    let mut slugs = rows::texts_by_id::<api::Entity>(db, api::Column::Id, api::Column::Slug, &ids).await?;
    for id in ids {
        let (Some(slug), Some(file)) = (slugs.remove(&id), file_of(db, id).await?) else { continue };
        let scopes = rows::select_in::<scope::Entity>(db, scope::Column::ApiId, &[id]).await?;
        let resources = rows::select_in::<resource::Entity>(db, resource::Column::ApiId, &[id]).await?;
        let api = Api {
            scopes: scopes.into_iter().map(read_scope).collect::<Result<_>>()?,
            resources: resources::read_all(resources.into_iter())?,
            ..Api::new(Text::stored(slug))
        };
        visit(&api, &file);
    }
    Ok(())
}

impl View<'_> {
    pub async fn openapi_file(&self, api: ApiId) -> Result<Option<OpenApiFile>> {
        file_of(&self.db, api.0).await
    }

    pub async fn apis_with_openapi_files(&self) -> Result<Vec<ApiId>> {
        Ok(apis_with_files(&self.db).await?.into_iter().map(ApiId).collect())
    }
}

impl Tx<'_> {
    pub async fn save_openapi_file(
        &mut self,
        api: ApiId,
        OpenApiFile { json, options }: OpenApiFile,
    ) -> Result<()> {
        self.mark_changed(Change::Api(api));
        let row = ActiveModel {
            api_id: Set(api.0),
            openapi: Set(json),
            options: Set(Some(rows::to_json(&options)?)),
        };
        rows::replace(&self.db, Column::ApiId, api.0, vec![row]).await
    }
}
