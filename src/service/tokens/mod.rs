//! Issuing, checking and revoking access tokens.

pub mod application_tokens;
pub mod assertions;
pub mod clients;
pub mod introspection;
pub mod issuing;
pub mod key_sets;
pub mod limit;
pub mod proofs;
pub mod secret_guard;
pub mod signing_key_admin;
pub mod signing_keys;
mod targets;
