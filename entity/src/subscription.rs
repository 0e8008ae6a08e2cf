//! An application's access to an API.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "subscription")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    pub application_id: i64,
    pub api_id: i64,
    pub profile_id: Option<i64>,
    /// A profile that waits for approval.
    pub requested_profile_id: Option<i64>,
    pub status: String,
    /// The rank of the actor who blocked the subscription. A lower rank cannot undo the block.
    pub blocked_by: Option<String>,
    /// JSON: what the API's managers have denied the subscription short of a block, and at which rank.
    pub denials: Option<String>,
    /// True if the subscription was created under another one's block, and has not been approved since.
    pub is_held: bool,
    /// The account that subscribed, unless it managed the API.
    pub maker_id: Option<i64>,
    /// Unsubscribing keeps the row, so that a block and the quota counts outlive it.
    pub ended_at: Option<i64>,
    pub created_at: i64,
    pub updated_at: i64,
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::application::Entity",
        from = "Column::ApplicationId",
        to = "super::application::Column::Id"
    )]
    Application,
    #[sea_orm(belongs_to = "super::api::Entity", from = "Column::ApiId", to = "super::api::Column::Id")]
    Api,
    #[sea_orm(
        belongs_to = "super::profile::Entity",
        from = "Column::ProfileId",
        to = "super::profile::Column::Id"
    )]
    Profile,
    #[sea_orm(
        belongs_to = "super::profile::Entity",
        from = "Column::RequestedProfileId",
        to = "super::profile::Column::Id"
    )]
    RequestedProfile,
}

impl ActiveModelBehavior for ActiveModel {}
