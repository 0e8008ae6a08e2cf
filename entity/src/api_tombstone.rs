//! The id of a deleted API. Old tokens still name the id, so an unrelated account may not reuse it.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "api_tombstone")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub slug_key: String,
    pub owner_id: Option<i64>,
    pub deleted_at: i64,
    /// The rank of the actor who deleted the API. A lower rank cannot create it again.
    pub deleted_by: Option<String>,
    pub organization_id: Option<i64>,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::OwnerId",
        to = "super::account::Column::Id"
    )]
    Owner,
}

impl ActiveModelBehavior for ActiveModel {}
