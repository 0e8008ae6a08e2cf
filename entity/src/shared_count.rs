//! The calls that count against a shared quota in one bucket of its window.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "shared_count")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub shared_quota_id: i64,
    pub key_type: String,
    pub period: String,
    pub bucket_start: i64,
    pub last_call_at: i64,
    pub calls: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::shared_quota::Entity",
        from = "Column::SharedQuotaId",
        to = "super::shared_quota::Column::Id"
    )]
    SharedQuota,
}

impl ActiveModelBehavior for ActiveModel {}
