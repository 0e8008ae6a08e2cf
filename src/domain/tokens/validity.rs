//! How long a token lives.

use std::str::FromStr;
use std::time::Duration;

use crate::domain::values::Invalid;

/// From one second to 100 years. The longest stands for "never expires", and is written `-1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Validity(u32);

impl Validity {
    /// Above 2^31, which WSO2's sample client reads as "for ever", yet small enough that no client
    /// overflows when it turns this into nanoseconds or adds it to today's date.
    pub const FOREVER: Self = Self(100 * 365 * 24 * 3600);

    pub fn seconds(self) -> u32 {
        self.0
    }

    pub fn duration(self) -> Duration {
        Duration::from_secs(self.0.into())
    }

    fn invalid() -> Invalid {
        Invalid::new(format!(
            "must be a whole number of seconds from 1 to {} (100 years), or -1 to never expire",
            Self::FOREVER.0
        ))
    }
}

impl Default for Validity {
    fn default() -> Self {
        Self(3600)
    }
}

impl TryFrom<i64> for Validity {
    type Error = Invalid;

    fn try_from(seconds: i64) -> Result<Self, Invalid> {
        match u32::try_from(seconds) {
            Ok(seconds) if (1..=Self::FOREVER.0).contains(&seconds) => Ok(Self(seconds)),
            _ if seconds == -1 => Ok(Self::FOREVER),
            _ => Err(Self::invalid()),
        }
    }
}

impl From<Validity> for i64 {
    fn from(validity: Validity) -> Self {
        if validity == Validity::FOREVER { -1 } else { validity.0.into() }
    }
}

impl FromStr for Validity {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        raw.trim().parse::<i64>().map_err(|_| Self::invalid())?.try_into()
    }
}

impl serde::Serialize for Validity {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_i64((*self).into())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn exactly_the_documented_numbers_are_accepted(
            number in prop_oneof![-3..3i64, 3_153_599_998..3_153_600_003i64, 0..5_000_000_000i64, any::<i64>()],
        ) {
            let expected = match number {
                -1 => Some(3_153_600_000),
                1..=3_153_600_000 => Some(number),
                _ => None,
            };
            let parsed = number.to_string().parse::<Validity>().ok();
            prop_assert_eq!(parsed.map(|validity| i64::from(validity.seconds())), expected);
            if let Some(validity) = parsed {
                prop_assert_eq!(Validity::try_from(i64::from(validity)), Ok(validity));
            }
        }
    }
}
