//! The calls that one server saved at one time, until they have been added to the quota counts and the usage.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "count_batch")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub node: i64,
    /// By the database's clock.
    pub saved_at: i64,
    /// The time of saving, by the server's clock.
    pub taken_at: i64,
    pub lines: i64,
    /// JSON.
    pub counts: String,
    /// JSON.
    pub usage: String,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
