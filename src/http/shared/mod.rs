//! What all HTTP interfaces use: extractors, request bodies, errors and the access log.

mod address;
mod authenticated;
pub mod authorization;
pub mod body;
pub mod compression;
mod cors;
mod error_format;
mod errors;
mod extract;
mod fields;
mod header_list;
pub mod multipart;
pub mod observe;
mod panics;
pub mod urlencoded;
mod usage_report;
mod values;

pub use self::address::*;
pub use self::authenticated::*;
pub use self::authorization::*;
pub use self::body::*;
pub use self::cors::*;
pub use self::error_format::*;
pub use self::errors::*;
pub use self::extract::*;
pub use self::fields::*;
pub use self::header_list::*;
pub use self::observe::*;
pub use self::usage_report::*;
pub use self::values::*;
