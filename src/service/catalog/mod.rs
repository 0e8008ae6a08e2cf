//! Applying a catalog file, and exporting one.

pub mod apply;
mod export;
