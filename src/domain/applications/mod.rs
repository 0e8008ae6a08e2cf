//! An application, and the credentials that it authenticates with.

pub mod application;
pub mod custom_claims;
pub mod key_pair;
pub mod trust;
