//! What all HTTP interfaces use: extractors, request bodies, errors and the access log.

pub mod address;
pub mod authorization;
pub mod body;
pub mod error_format;
pub mod errors;
pub mod extract;
pub mod fields;
pub mod header_list;
pub mod multipart;
pub mod observe;
pub mod usage_report;
pub mod values;
