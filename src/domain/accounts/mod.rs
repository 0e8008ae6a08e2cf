//! Accounts, organizations, sessions and API keys, and who may manage what.

mod access;
mod account;
mod api_key;
mod sign_in;

pub use self::access::*;
pub use self::account::*;
pub use self::api_key::*;
pub use self::sign_in::*;
