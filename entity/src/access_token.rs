//! An issued token. It has no foreign keys and two indexes, to keep inserts fast.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "access_token")]
pub struct Model {
    /// Reserved from a counter before the token is made, because the token carries it.
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub application_id: i64,
    pub secret_id: i64,
    /// None for an opaque token.
    pub signing_key_id: Option<i64>,
    /// A digest of the token request. Set while an identical request may be given this token again.
    pub reuse_key: Option<Vec<u8>>,
    pub digest: Vec<u8>,
    pub sealed: Vec<u8>,
    pub scope: String,
    /// JSON: the ids of the scopes that those names stand for, and of the APIs in a JWT's `aud`.
    pub grants: Option<String>,
    /// JSON: the DPoP key and the APIs that the token is bound to, if any.
    #[sea_orm(column_name = "bounds")]
    pub restrictions: Option<String>,
    pub issued_at: i64,
    pub expires_at: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
