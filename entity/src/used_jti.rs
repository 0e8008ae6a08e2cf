//! The id of a used assertion or DPoP proof, kept against replay until that JWT is too old to accept.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "used_jti")]
pub struct Model {
    /// Part of a keyed digest of the `jti` and the consumer key or DPoP key that used it.
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub expires_at: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
