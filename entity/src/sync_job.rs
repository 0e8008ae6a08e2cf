//! The outbox of calls to providers and portals. It has no foreign keys, since a job may be about a deletion.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "sync_job")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub kind: String,
    /// Zero for a job of a whole organization.
    pub api_id: i64,
    /// The id of an application, key or organization, depending on `kind`. Zero if the kind has none.
    pub subject_id: i64,
    /// Copied from the API key, which may be deleted before the job runs.
    pub key_digest: Option<Vec<u8>>,
    pub key_sealed: Option<Vec<u8>>,
    pub may_have_created: bool,
    /// Incremented each time the job is queued again.
    pub version: i64,
    pub failures: i64,
    pub due_at: i64,
    pub leased_until: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {}

impl ActiveModelBehavior for ActiveModel {}
