//! What all services use: errors, validation, permission checks, and the rules that several features share.

pub mod address_policy;
pub mod authorize;
pub mod blocking_pool;
pub mod error;
pub mod lifecycle;
pub mod ownership;
pub mod related;
mod settings;
pub mod validation;
