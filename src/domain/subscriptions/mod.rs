//! An application's access to an API: its status, its scopes and its blocks.

pub mod blocks;
pub mod entitlements;
pub mod subscription;
