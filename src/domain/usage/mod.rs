//! Counting calls, for quotas and for reports.

pub mod calls;
pub mod metering;
pub mod quota;
pub mod statistics;
