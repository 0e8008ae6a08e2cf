//! Counting calls, for quotas and for reports.

mod calls;
mod metering;
mod period;
pub mod quota;
pub mod statistics;

pub use self::calls::*;
pub use self::metering::*;
pub use self::period::*;
pub use self::quota::*;
pub use self::statistics::*;
