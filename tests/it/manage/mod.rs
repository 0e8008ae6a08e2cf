//! The management API.

mod accounts;
mod answers;
mod api_keys;
mod apis;
mod applications;
mod audit;
mod conventions;
pub mod export;
mod import;
mod integration_keys;
pub mod links;
mod outside_tools;
mod permissions;
mod sign_in;
mod subscriptions;
pub mod world;
