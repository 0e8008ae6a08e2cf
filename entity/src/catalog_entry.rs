//! What `keyward apply` last wrote for one entry of a catalog file.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "catalog_entry")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub source: String,
    #[sea_orm(primary_key, auto_increment = false)]
    pub kind: String,
    /// How the file names the entry.
    #[sea_orm(primary_key, auto_increment = false)]
    pub identity: String,
    pub object_id: i64,
    /// A JSON object of the stated fields. Secrets appear as digests.
    pub written: String,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
