//! The OpenAPI file that an API was last imported from.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "api_description")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub api_id: i64,
    /// Stored as JSON, even if the file was YAML.
    pub openapi: String,
    /// JSON: how the file was read.
    pub options: Option<String>,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(belongs_to = "super::api::Entity", from = "Column::ApiId", to = "super::api::Column::Id")]
    Api,
}

impl ActiveModelBehavior for ActiveModel {}
