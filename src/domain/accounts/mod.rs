//! Accounts, organizations, sessions and API keys, and who may manage what.

pub mod access;
pub mod account;
pub mod api_key;
pub mod sign_in;
