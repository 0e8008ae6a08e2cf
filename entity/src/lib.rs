//! One SeaORM entity per table. Internal to Keyward: not a stable interface.
//!
//! Times are milliseconds since the Unix epoch. A `*_key` column beside a name holds that name in
//! lower case, so that both databases compare it the same way.

pub mod access_token;
pub mod account;
pub mod account_role;
pub mod api;
pub mod api_description;
pub mod api_key;
pub mod api_logo;
pub mod api_tombstone;
pub mod application;
pub mod audit_event;
pub mod catalog_entry;
pub mod change;
pub mod consumer_secret;
pub mod count_batch;
pub mod count_mark;
pub mod counter;
pub mod data_key;
pub mod endpoint;
pub mod introspection_grant;
pub mod key_pair;
pub mod lease;
pub mod membership;
pub mod organization;
pub mod password_link;
pub mod post;
pub mod profile;
pub mod project;
pub mod project_user;
pub mod quota_count;
pub mod rating;
pub mod resource;
pub mod scope;
pub mod session;
pub mod shared_count;
pub mod shared_quota;
pub mod signing_key;
pub mod subscription;
pub mod subscription_party;
pub mod subscription_scope;
pub mod sync_job;
pub mod usage;
pub mod used_jti;
