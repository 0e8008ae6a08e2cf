//! Flags, and the variables and files that can stand in for them.

pub mod assertion;
pub mod config;
mod network_warnings;
mod otel;
pub mod portal;
mod redis;
pub mod secret_input;
pub mod settings;
pub mod storage;
pub mod trust;
