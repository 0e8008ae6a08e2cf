//! An application's access to an API: its status, its scopes and its blocks.

mod blocks;
mod entitlements;
mod subscription;

pub use self::blocks::*;
pub use self::entitlements::*;
pub use self::subscription::*;
