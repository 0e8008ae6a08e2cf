//! A key pair's secret (there are two while a rotation overlaps), or a signer that the key pair trusts.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "consumer_secret")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    /// None once the secret has ended. The row stays until its tokens are purged.
    pub key_pair_id: Option<i64>,
    pub origin: String,
    pub digest: Vec<u8>,
    pub sealed: Vec<u8>,
    /// A JSON list of keyed digests of the addresses that sent it most recently.
    pub known_addresses: String,
    /// JSON, set if the row is a trusted signer. `origin`, `digest` and `sealed` are then empty.
    pub trusted: Option<String>,
    /// A checksum of a workload's issuer and subject.
    pub workload_tag: Option<String>,
    pub created_at: i64,
    pub ends_at: Option<i64>,
    pub last_used_at: Option<i64>,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::key_pair::Entity",
        from = "Column::KeyPairId",
        to = "super::key_pair::Column::Id"
    )]
    KeyPair,
}

impl ActiveModelBehavior for ActiveModel {}
