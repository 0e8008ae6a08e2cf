//! A timeout or an interval.

use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Invalid, TimeSpan};

const EXPECTED: &str = "must be a whole number of seconds from 1 to 86400, such as 30 or 00:00:30";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seconds(u32);

impl Seconds {
    pub const MAX: u32 = 86_400;

    pub const fn new(seconds: u32) -> Self {
        Self(seconds)
    }

    pub fn duration(self) -> Duration {
        Duration::from_secs(self.0.into())
    }
}

impl TryFrom<i64> for Seconds {
    type Error = Invalid;

    fn try_from(seconds: i64) -> Result<Self, Invalid> {
        let seconds = u32::try_from(seconds).ok().filter(|seconds| (1..=Self::MAX).contains(seconds));
        seconds.map(Self).ok_or(Invalid::new(EXPECTED))
    }
}

impl From<Seconds> for i64 {
    fn from(seconds: Seconds) -> Self {
        seconds.0.into()
    }
}

/// A number, with or without an `s` after it, or a time span.
impl FromStr for Seconds {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let number = raw.trim().trim_end_matches('s').trim_end().parse::<i64>().ok();
        let span = || {
            let TimeSpan(span) = raw.parse().ok()?;
            span.as_secs().try_into().ok().filter(|_| span.subsec_nanos() == 0)
        };
        number.or_else(span).ok_or(Invalid::new(EXPECTED))?.try_into()
    }
}
