//! A backend URL of an API.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "endpoint")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub api_id: i64,
    pub key_type: String,
    pub url: String,
    /// The kind of actor that set the URL, which decides the addresses that the gateway may connect to.
    #[sea_orm(column_name = "standing")]
    pub setter_kind: String,
    pub set_by_id: Option<i64>,
    /// Distinguishes a deleted account from an integration key, since neither has a `set_by_id`.
    pub setter_deleted: bool,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(belongs_to = "super::api::Entity", from = "Column::ApiId", to = "super::api::Column::Id")]
    Api,
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::SetById",
        to = "super::account::Column::Id"
    )]
    SetBy,
}

impl ActiveModelBehavior for ActiveModel {}
