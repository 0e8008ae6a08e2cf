//! Signing in, and one's own account and keys.

pub mod api_keys;
pub mod own;
pub mod sign_in;
