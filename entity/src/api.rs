//! An API in the catalogue.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "api")]
pub struct Model {
    #[sea_orm(primary_key)]
    pub id: i64,
    /// The id that users see, and the tokens' audience.
    pub slug: String,
    pub slug_key: String,
    pub name: String,
    pub version: String,
    pub description: String,
    /// Markdown.
    pub documentation: String,
    pub owner_id: i64,
    pub organization_id: Option<i64>,
    pub status: String,
    /// The rank of the actor who withdrew the API. A lower rank cannot undo the withdrawal.
    pub withdrawn_by: Option<String>,
    /// The status that the withdrawal gave the API.
    pub withdrawn_to: Option<String>,
    pub deprecated_at: Option<i64>,
    pub sunset_at: Option<i64>,
    /// The slug of the API's first version. Null if this is the first.
    pub version_of: Option<String>,
    pub context: String,
    /// Set on the default version: the context without the version.
    pub default_context: Option<String>,
    pub public_url: Option<String>,
    /// Whether the URL may be a token's audience.
    pub public_url_status: String,
    pub end_streams_at_expiry: bool,
    /// The backend inside Keyward that answers instead of an endpoint.
    pub builtin: Option<String>,
    pub needs_approval: bool,
    /// A JSON list of roles. Empty means everyone.
    pub visible_to: String,
    /// A JSON list.
    pub cors_origins: String,
    pub gateway_routes_sandbox: bool,
    /// A JSON list. Null is the default list.
    pub api_key_in: Option<String>,
    pub allow_encoded_slashes: bool,
    pub allow_irregular_paths: bool,
    pub protocol: String,
    pub upstream_http2: bool,
    /// In seconds.
    pub upstream_timeout: Option<i64>,
    /// JSON.
    pub health_check: Option<String>,
    /// How the upstream credential is sent, as JSON.
    pub upstream_scheme: Option<String>,
    /// Sealed.
    pub upstream_secret: Option<Vec<u8>>,
    pub upstream_secret_is_readable: bool,
    /// JSON: the provider's URL and username, and who set them.
    pub provider: Option<String>,
    /// Sealed.
    pub provider_password: Option<Vec<u8>>,
    pub require_user: bool,
    /// In seconds.
    pub max_jwt_validity: Option<i64>,
    pub public_limit: Option<i64>,
    /// The ended subscription under which calls to public resources are counted.
    pub public_subscription_id: Option<i64>,
    /// JSON: what the backend is told about the caller. Null hides nothing.
    pub exposure: Option<String>,
    pub pinned_certificate: Option<String>,
    /// A JSON list.
    pub labels: Option<String>,
    /// What an interface stores with the API for its own use, as a JSON object.
    #[sea_orm(column_name = "wording")]
    pub annotations: String,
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
}

impl ActiveModelBehavior for ActiveModel {}
