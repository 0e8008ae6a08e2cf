//! Applications.

use keyward_entity::{application, introspection_grant};
use sea_orm::{ColumnTrait, EntityTrait, NotSet, QueryFilter, QueryOrder, QuerySelect, Set};

use super::feed::Change;
use super::rows::{self, Children};
use super::{Result, Tx, View};
use crate::domain::application::Application;
use crate::domain::id::{AccountId, ApiId, ApplicationId, OrganizationId, RowId};
use crate::domain::text::{Name, Text};

impl View<'_> {
    pub async fn applications(&self, ids: &[ApplicationId]) -> Result<Vec<Application>> {
        let (db, ids) = (&self.db, &rows::raw(ids));
        let found = rows::select_in::<application::Entity>(db, application::Column::Id, ids).await?;
        let column = introspection_grant::Column::ApplicationId;
        let mut grants =
            Children::load::<introspection_grant::Entity>(db, column, ids, |row| row.application_id).await?;
        let mut key_pairs = self.key_pairs_of(ids).await?;
        let mut subscriptions = self.subscriptions_of(ids).await?;
        let complete = |row: application::Model| {
            Ok(Application {
                id: ApplicationId(row.id),
                owner: row.owner_id.map(AccountId),
                organization: row.organization_id.map(OrganizationId),
                name: Text::stored(row.name),
                description: Text::stored(row.description),
                token_format: rows::parse(&row.token_format)?,
                token_validity: rows::convert(row.token_validity)?,
                token_reuse: row.token_reuse,
                introspects: grants.take(row.id).map(|grant| ApiId(grant.api_id)).collect(),
                key_pairs: key_pairs(row.id)?,
                subscriptions: subscriptions(row.id)?,
            })
        };
        found.into_iter().map(complete).collect()
    }

    pub async fn application_named(&self, owner: AccountId, name: &Name) -> Result<Option<ApplicationId>> {
        let select = application::Entity::find()
            .filter(application::Column::OwnerId.eq(owner.0))
            .filter(application::Column::NameKey.eq(name.key()))
            .order_by_asc(application::Column::Id);
        Ok(select
            .select_only()
            .column(application::Column::Id)
            .into_tuple()
            .one(&self.db)
            .await?
            .map(ApplicationId))
    }
}

impl Tx<'_> {
    /// Key pairs and subscriptions are saved by themselves.
    pub async fn save_application(&mut self, application: &mut Application) -> Result<()> {
        let existed = application.id.is_saved();
        let row = application::ActiveModel {
            id: rows::id(application.id),
            owner_id: Set(application.owner.map(RowId::get)),
            organization_id: Set(application.organization.map(RowId::get)),
            project_id: NotSet,
            name: Set(application.name.to_string()),
            name_key: Set(application.name.key()),
            description: Set(application.description.to_string()),
            token_format: Set(application.token_format.to_string()),
            token_validity: Set(application.token_validity.into()),
            token_reuse: Set(application.token_reuse),
            created_at: rows::created(application.id, self.now()),
            updated_at: Set(self.now().0),
        };
        rows::save(&self.db, &mut application.id, row).await?;
        let id = application.id.0;

        if existed || !application.introspects.is_empty() {
            let grants = application.introspects.iter();
            let grants = grants
                .map(|api| introspection_grant::ActiveModel { application_id: Set(id), api_id: Set(api.0) });
            rows::replace(&self.db, introspection_grant::Column::ApplicationId, id, grants.collect()).await?;
        }
        self.touch(Change::Application(application.id));
        Ok(())
    }
}
