//! The pages on which developers find and try APIs.

pub mod catalogue;
pub mod console;
pub mod forum;
pub mod overview;
