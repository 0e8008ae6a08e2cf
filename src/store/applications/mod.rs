//! Applications.

pub mod deleted;
pub mod key_pairs;
pub mod trust;

use keyward_entity::{application, introspection_grant, subscription};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, Select, Set};

use crate::domain::accounts::Authority;
use crate::domain::applications::{Application, CustomClaims};
use crate::domain::projects::SubscriptionChange;
use crate::domain::values::{
    AccountId, ApiId, ApplicationId, Name, OrganizationId, Page, PageRequest, RowId, Text,
};
use crate::store::engine::feed::Change;
use crate::store::engine::listing;
use crate::store::engine::rows::{self, Children};
use crate::store::{Result, Tx, View};

impl View<'_> {
    pub async fn applications(&self, ids: &[ApplicationId]) -> Result<Vec<Application>> {
        let db = &self.db;
        let ids = &rows::raw(ids);
        let mut found = rows::select_in::<application::Entity>(db, application::Column::Id, ids).await?;
        found.retain(|row| row.deleted_at.is_none());

        let mut grants = Children::load::<introspection_grant::Entity>(
            db,
            introspection_grant::Relation::Application,
            ids,
        )
        .await?;
        let mut key_pairs = self.key_pairs_of(ids).await?;
        let mut subscriptions = self.subscriptions_of(ids).await?;
        let complete = |row: application::Model| {
            Ok(Application {
                id: ApplicationId(row.id),
                owner: row.owner_id.map(AccountId),
                organization: row.organization_id.map(OrganizationId),
                project_id: row.project_id.map(Text::stored),
                name: Text::stored(row.name),
                description: Text::stored(row.description),
                redirect_uris: rows::texts(&row.redirect_uris)?,
                token_format: rows::parse(&row.token_format)?,
                token_validity: rows::convert(row.token_validity)?,
                token_reuse: row.token_reuse,
                require_dpop: row.require_dpop,
                claims: CustomClaims::stored(rows::from_json(&row.claims)?),
                timestamps: rows::timestamps(row.created_at, row.updated_at),
                introspects: grants.take(row.id).map(|grant| ApiId(grant.api_id)).collect(),
                key_pairs: key_pairs(row.id)?,
                subscriptions: subscriptions(row.id)?,
            })
        };
        found.into_iter().map(complete).collect()
    }

    pub async fn application(&self, id: ApplicationId) -> Result<Option<Application>> {
        Ok(self.applications(&[id]).await?.pop())
    }

    pub async fn page_of_applications(
        &self,
        authority: &Authority,
        owner: Option<AccountId>,
        organization: Option<OrganizationId>,
        page: &PageRequest,
    ) -> Result<Page<Application>> {
        let wanted = listing::search(page, application::Column::NameKey)
            .add_option(owner.map(|id| application::Column::OwnerId.eq(id.0)))
            .add_option(organization.map(|id| application::Column::OrganizationId.eq(id.0)));
        let ids = listing::page_of_ids(
            &self.db,
            listing::applications_within(authority).filter(wanted),
            application::Column::Id,
            page,
        )
        .await?;
        Ok(Page { items: self.applications(&ids.items).await?, total: ids.total })
    }

    pub async fn applications_of(&self, owner: AccountId) -> Result<Vec<ApplicationId>> {
        self.application_ids(application::Entity::find().filter(application::Column::OwnerId.eq(owner.0)))
            .await
    }

    pub async fn applications_in(&self, organization: OrganizationId) -> Result<Vec<ApplicationId>> {
        self.application_ids(
            application::Entity::find().filter(application::Column::OrganizationId.eq(organization.0)),
        )
        .await
    }

    pub async fn applications_within(&self, authority: &Authority) -> Result<Vec<ApplicationId>> {
        self.application_ids(listing::applications_within(authority)).await
    }

    pub async fn all_application_ids(&self) -> Result<Vec<ApplicationId>> {
        self.application_ids(application::Entity::find().filter(application::Column::DeletedAt.is_null()))
            .await
    }

    pub async fn introspectors_of(&self, api: ApiId) -> Result<Vec<ApplicationId>> {
        let grants = rows::select_in::<introspection_grant::Entity>(
            &self.db,
            introspection_grant::Column::ApiId,
            &[api.0],
        )
        .await?;
        Ok(grants.iter().map(|grant| ApplicationId(grant.application_id)).collect())
    }

    async fn application_ids(&self, select: Select<application::Entity>) -> Result<Vec<ApplicationId>> {
        let select =
            select.select_only().column(application::Column::Id).order_by_asc(application::Column::Id);
        Ok(select.into_tuple().all(&self.db).await?.into_iter().map(ApplicationId).collect())
    }

    pub async fn application_named(&self, owner: AccountId, name: &Name) -> Result<Option<ApplicationId>> {
        let select = application::Entity::find()
            .filter(application::Column::OwnerId.eq(owner.0))
            // Otherwise SQLite picks the unique index on project and owner, and scans all the owner's rows.
            .filter(listing::without_index(application::Column::ProjectId.is_null()))
            .filter(application::Column::NameKey.eq(name.key()));
        Ok(self.application_ids(select).await?.first().copied())
    }
}

impl Tx<'_> {
    /// Does not save the application's key pairs or subscriptions.
    pub async fn save_application(&mut self, application: &mut Application) -> Result<()> {
        let existed = application.id.is_saved();
        let row = application::ActiveModel {
            id: rows::id(application.id),
            owner_id: Set(application.owner.map(RowId::get)),
            organization_id: Set(application.organization.map(RowId::get)),
            project_id: Set(application.project_id.as_ref().map(ToString::to_string)),
            name: Set(application.name.to_string()),
            name_key: Set(application.name.key()),
            description: Set(application.description.to_string()),
            redirect_uris: Set(rows::to_json(&application.redirect_uris)?),
            token_format: Set(application.token_format.to_string()),
            token_validity: Set(application.token_validity.into()),
            token_reuse: Set(application.token_reuse),
            require_dpop: Set(application.require_dpop),
            claims: Set(rows::to_json(&application.claims)?),
            created_at: rows::created(application.id, self.now()),
            updated_at: Set(self.now().0),
            ..Default::default()
        };
        rows::save(&self.db, &mut application.id, row).await?;
        let id = application.id.0;

        if existed || !application.introspects.is_empty() {
            let grants = application.introspects.iter();
            let grants = grants
                .map(|api| introspection_grant::ActiveModel { application_id: Set(id), api_id: Set(api.0) });
            rows::replace(&self.db, introspection_grant::Column::ApplicationId, id, grants.collect()).await?;
        }
        if existed {
            self.queue_sync_for_subscriptions(
                subscription::Column::ApplicationId.eq(id),
                SubscriptionChange::RelatedDataChanged,
            )
            .await?;
        }
        // The application may have a new owner, to whom its blocks must apply too.
        for subscription in
            application.subscriptions.iter().filter(|found| found.rank_to_lift_withdrawals().is_some())
        {
            self.note_parties(application, subscription).await?;
        }
        self.mark_changed(Change::Application(application.id));
        Ok(())
    }
}
