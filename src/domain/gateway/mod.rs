//! The rules that decide whether a call reaches an API.

pub mod admission;
pub mod header_name;
pub mod host;
pub mod request_path;
