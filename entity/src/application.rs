//! A client program: the holder of key pairs and subscriptions.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "application")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    /// None if only an organization owns the application, or if the application is deleted.
    pub owner_id: Option<i64>,
    pub organization_id: Option<i64>,
    /// The project id by which a portal knows the application.
    pub project_id: Option<String>,
    pub name: String,
    pub name_key: String,
    pub description: String,
    pub token_format: String,
    /// Seconds, or -1 for tokens that never expire.
    pub token_validity: i64,
    pub token_reuse: bool,
    pub require_dpop: bool,
    /// A JSON object.
    pub claims: String,
    /// A JSON list.
    pub redirect_uris: String,
    pub created_at: i64,
    pub updated_at: i64,
    /// A deleted application keeps its row, with only its name and its ended subscriptions, for as long as
    /// its usage or a block needs them.
    pub deleted_at: Option<i64>,
    pub former_owner_id: Option<i64>,
    pub former_organization_id: Option<i64>,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::OwnerId",
        to = "super::account::Column::Id"
    )]
    Owner,
    #[sea_orm(
        belongs_to = "super::organization::Entity",
        from = "Column::OrganizationId",
        to = "super::organization::Column::Id"
    )]
    Organization,
}

impl ActiveModelBehavior for ActiveModel {}
