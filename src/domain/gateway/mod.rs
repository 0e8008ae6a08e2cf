//! The rules that decide whether a call reaches an API.

mod admission;
pub mod grpc;
pub mod header_name;
mod host;
mod request_path;

pub use self::admission::*;
pub use self::header_name::*;
pub use self::host::*;
pub use self::request_path::*;
