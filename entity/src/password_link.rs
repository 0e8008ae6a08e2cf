//! A single-use link that sets an account's password. The rows with a mail due are the outbox.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "password_link")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub account_id: i64,
    #[sea_orm(column_name = "occasion")]
    pub purpose: String,
    pub digest: Vec<u8>,
    /// Empty unless a mail is due.
    pub sealed: Vec<u8>,
    pub created_at: i64,
    pub expires_at: i64,
    pub mail_due_at: Option<i64>,
    pub mail_attempts: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::AccountId",
        to = "super::account::Column::Id"
    )]
    Account,
}

impl ActiveModelBehavior for ActiveModel {}
