//! Who changed what, and when. An event is kept after its actor or its object is deleted.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "audit_event")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub at: i64,
    #[sea_orm(column_name = "door")]
    pub channel: String,
    pub actor_id: Option<i64>,
    /// The management or integration key that was used, if any.
    pub actor_key_id: Option<i64>,
    pub action: String,
    pub object_type: String,
    pub object_id: String,
    /// A JSON list of the names of the fields that changed. Values are never kept.
    pub fields: String,
    /// This id and the next three say what the object is or belongs to, and so who may read the event.
    pub account_id: Option<i64>,
    pub organization_id: Option<i64>,
    pub api_id: Option<i64>,
    pub application_id: Option<i64>,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
