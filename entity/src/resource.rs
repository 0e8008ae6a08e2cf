//! A method and path of an API.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "resource")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub api_id: i64,
    pub method: String,
    pub path: String,
    /// A scope's name, or alternatives as JSON. To an earlier release that is a scope which nobody holds.
    pub scope: Option<String>,
    pub is_public: bool,
    /// Whether a last `{name+}` matches one segment, as it did in an earlier release.
    pub is_legacy: bool,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(belongs_to = "super::api::Entity", from = "Column::ApiId", to = "super::api::Column::Id")]
    Api,
}

impl ActiveModelBehavior for ActiveModel {}
