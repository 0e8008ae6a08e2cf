//! A user account, which can own or manage APIs and applications.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "account")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub username: String,
    pub username_key: String,
    /// The only detail of the account that unrelated users can see.
    pub display_name: Option<String>,
    /// Argon2id, as a PHC string.
    pub password_hash: Option<String>,
    pub pin_hash: Option<String>,
    /// Wrong PINs since the last sign-in by password.
    pub pin_failures: i64,
    pub email: Option<String>,
    /// The username, display name and email address in lower case, for searching.
    pub search: String,
    pub disabled: bool,
    /// A JSON list.
    pub secondary_ids: String,
    pub created_at: i64,
    pub updated_at: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
