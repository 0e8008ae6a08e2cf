//! An application's access to an API: its status, its scopes and its blocks.

pub mod denial;
pub mod entitlements;
pub mod subscription;
