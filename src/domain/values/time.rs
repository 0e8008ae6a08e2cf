//! Time as a value, and the clock as a parameter.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::{Duration, UNIX_EPOCH};

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, SecondsFormat, Utc};

use super::Invalid;

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// The latest time that ISO 8601 can write with a four-digit year.
    pub const LAST: Self = Self(253_402_300_799_999);

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// JWT times are whole seconds, and offline validators must agree with us on when a token ends.
    pub fn whole_second(self) -> Self {
        self.floor(Duration::from_secs(1))
    }

    /// Rounds down to the start of the second, hour or other `span`.
    pub fn floor(self, span: Duration) -> Self {
        Self(self.0 - self.0.rem_euclid(millis(span).max(1)))
    }

    /// In UTC.
    pub fn start_of_month(self) -> Self {
        const DAY: Duration = Duration::from_hours(24);
        self.floor(DAY) - DAY * DateTime::from_timestamp_millis(self.0).map_or(0, |time| time.day0())
    }

    /// ISO 8601 in UTC, always with three decimals.
    pub fn with_millis(self) -> String {
        self.iso_8601(SecondsFormat::Millis)
    }

    fn iso_8601(self, seconds: SecondsFormat) -> String {
        DateTime::from_timestamp_millis(self.0)
            .unwrap_or(DateTime::<Utc>::MAX_UTC)
            .to_rfc3339_opts(seconds, true)
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// How far apart two times are, whichever way the clock has moved.
    pub fn distance(self, other: Self) -> Duration {
        Duration::from_millis(self.0.abs_diff(other.0))
    }
}

fn millis(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }
}

/// ISO 8601 in UTC, with a fraction only where there is one.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iso_8601(SecondsFormat::AutoSi))
    }
}

impl serde::Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// ISO 8601. A time with no offset is in UTC, and a date alone is its midnight.
impl FromStr for Timestamp {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let text = raw.trim().to_ascii_uppercase().replacen(' ', "T", 1).replace(',', ".");
        let with_offset = |format: &&str| {
            DateTime::parse_from_str(&text, &format!("{format}%#z")).ok().map(|time| time.naive_utc())
        };
        let in_utc = |format: &&str| NaiveDateTime::parse_from_str(&text, format).ok();
        let formats = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y%m%dT%H%M%S%.f"];
        let time = formats.iter().find_map(|format| with_offset(format).or_else(|| in_utc(format)));
        let time = time.or_else(|| text.parse::<NaiveDate>().ok().map(Into::into));
        time.map(|time| Self(time.and_utc().timestamp_millis()))
            .filter(|time| (Self(0)..=Self::LAST).contains(time))
            .ok_or(Invalid::new("must be an ISO 8601 time from 1970 to 9999, such as 2030-01-31T12:00:00Z"))
    }
}

/// When a record was made and last saved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timestamps {
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

pub trait Clock: Send + Sync {
    fn now(&self) -> Timestamp;
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        Timestamp(UNIX_EPOCH.elapsed().map_or(0, millis))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_spelling_of_a_time_is_the_same_time() {
        for text in [
            "2030-01-31T00:00:00Z",
            "2030-01-31t00:00:00.000z",
            "2030-01-31 00:00:00",
            "2030-01-31T00:00Z",
            "2030-01-31",
            "2030-01-31T01:00:00+01:00",
            "2030-01-30T23:00:00,0-0100",
            "2030-01-31T02:00+02",
            "20300131T000000Z",
        ] {
            assert_eq!(
                text.parse::<Timestamp>().map(|time| time.to_string()),
                Ok("2030-01-31T00:00:00Z".to_owned()),
                "{text}"
            );
        }
        for text in [
            "",
            "01/02/2030",
            "2030-02-30",
            "30-01-31",
            "1896048000",
            "+10000-01-01T00:00:00Z",
            "2030-01-31T25:00:00Z",
            "9999-12-31T23:59:60.5",
        ] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_time_reads_back_as_it_is_written(millis in 0..253_402_300_800_000i64) {
            prop_assert_eq!(Timestamp(millis).to_string().parse(), Ok(Timestamp(millis)));
        }
    }
}
