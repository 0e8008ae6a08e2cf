//! Counting calls, for quotas and for reports.

pub mod calls;
pub mod quota;
pub mod statistics;
pub mod tally;
