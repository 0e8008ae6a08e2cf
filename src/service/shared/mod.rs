//! What all services use: errors, validation, permission checks, and the rules that several features share.

mod address_policy;
pub mod authorize;
mod blocking_pool;
mod error;
pub mod lifecycle;
mod ownership;
mod related;
mod settings;
mod validation;

pub use self::address_policy::*;
pub use self::authorize::*;
pub use self::blocking_pool::*;
pub use self::error::*;
pub use self::ownership::*;
pub use self::related::*;
pub use self::validation::*;
