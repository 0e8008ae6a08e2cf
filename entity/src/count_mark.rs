//! Progress in adding up the count batches. The table has one row, or none until a batch is added.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "count_mark")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    /// The batches up to this id have been added for all subscriptions.
    pub added: i64,
    /// The batches up to this id have been added for the subscriptions below `next_subscription`.
    pub adding: i64,
    pub next_subscription: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
