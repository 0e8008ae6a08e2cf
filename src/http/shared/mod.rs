//! What all HTTP interfaces use: extractors, request bodies, errors and the access log.

pub mod address;
pub mod authenticated;
pub mod authorization;
pub mod body;
pub mod compression;
pub mod error_format;
pub mod errors;
pub mod extract;
pub mod fields;
pub mod header_list;
pub mod multipart;
pub mod observe;
mod panics;
pub mod urlencoded;
pub mod usage_report;
pub mod values;
