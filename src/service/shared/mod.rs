//! What all services use: errors, validation, permission checks, and the rules that several features share.

pub mod authorize;
pub mod destinations;
pub mod error;
pub mod input;
pub mod lifecycle;
pub mod ownership;
pub mod related;
mod settings;
pub mod workers;
