//! An API and its parts: scopes, resources, profiles and backends.

pub mod annotations;
pub mod api;
pub mod context;
pub mod cors;
pub mod exposure;
pub mod forum;
pub mod profile;
pub mod public_url;
pub mod resource;
pub mod routing;
pub mod rules;
pub mod scope;
pub mod upstream;
