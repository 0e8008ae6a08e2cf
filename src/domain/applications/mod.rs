//! An application, and the credentials that it authenticates with.

mod application;
mod custom_claims;
mod key_pair;
mod trust;

pub use self::application::*;
pub use self::custom_claims::*;
pub use self::key_pair::*;
pub use self::trust::*;
