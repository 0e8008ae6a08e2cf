//! File and wire formats. Bytes go in and typed values come out.

pub mod catalog;
pub mod key_api;
pub mod logo;
pub mod openapi;
pub mod toml_file;
