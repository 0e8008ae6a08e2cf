//! A scope of an API. Another API may have one of the same name.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "scope")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub api_id: i64,
    pub name: String,
    pub description: String,
    /// A JSON list. Unless the list is empty, the application's owner must hold one of the roles.
    pub roles: String,
    pub needs_approval: bool,
    /// Whether a release made it in which scope names were unique.
    pub is_legacy: bool,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(belongs_to = "super::api::Entity", from = "Column::ApiId", to = "super::api::Column::Id")]
    Api,
}

impl ActiveModelBehavior for ActiveModel {}
