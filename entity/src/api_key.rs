//! A subscription, resource, management or integration key.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "api_key")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub kind: String,
    pub name: String,
    pub name_key: String,
    pub owner_id: Option<i64>,
    /// Set on an integration key.
    pub organization_id: Option<i64>,
    /// Set on an integration key: its roles, modules and sites, as JSON.
    pub permissions: Option<String>,
    /// Set on a subscription key.
    pub subscription_id: Option<i64>,
    pub digest: Vec<u8>,
    pub sealed: Vec<u8>,
    pub expires_at: Option<i64>,
    /// Whether a rotation set `expires_at`.
    pub is_replaced: bool,
    pub revoked_at: Option<i64>,
    /// The rank of the actor who revoked the key. A lower rank cannot undo the revocation.
    pub revoked_by: Option<String>,
    pub note: String,
    /// Set on a key that a provider issued: the state that the provider last reported, as JSON.
    pub at_provider: Option<String>,
    pub created_at: i64,
    pub updated_at: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::OwnerId",
        to = "super::account::Column::Id"
    )]
    Owner,
    #[sea_orm(
        belongs_to = "super::organization::Entity",
        from = "Column::OrganizationId",
        to = "super::organization::Column::Id"
    )]
    Organization,
    #[sea_orm(
        belongs_to = "super::subscription::Entity",
        from = "Column::SubscriptionId",
        to = "super::subscription::Column::Id"
    )]
    Subscription,
}

impl ActiveModelBehavior for ActiveModel {}
