//! An API and its parts: scopes, resources, profiles and backends.

mod annotations;
mod api;
pub mod context;
mod cors;
mod exposure;
mod forum;
mod health_check;
mod key_location;
mod openapi_file;
mod profile;
mod public_url;
mod resource;
mod routing;
mod rules;
mod scope;
mod security;
mod upstream;
mod versions;

pub use self::annotations::*;
pub use self::api::*;
pub use self::context::*;
pub use self::cors::*;
pub use self::exposure::*;
pub use self::forum::*;
pub use self::health_check::*;
pub use self::key_location::*;
pub use self::openapi_file::*;
pub use self::profile::*;
pub use self::public_url::*;
pub use self::resource::*;
pub use self::routing::*;
pub use self::rules::*;
pub use self::scope::*;
pub use self::security::*;
pub use self::upstream::*;
