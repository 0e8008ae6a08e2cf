//! The periods over which a profile can limit calls.

use std::time::Duration;

use super::HOUR;
use crate::domain::apis::{Api, Limit, Profile};
use crate::domain::values::{Choice, Timestamp, choice_type};

const DAY: Duration = Duration::from_hours(24);

choice_type!(
    /// All but the calendar month are sliding windows.
    Period {
        Second = "second",
        Minute = "minute",
        Hour = "hour",
        Day = "day",
        Month = "month",
        CalendarMonth = "calendar_month",
    }
);

impl Period {
    /// The longest time that a call counts for.
    pub fn window(self) -> Duration {
        match self {
            Self::Second => Duration::from_secs(1),
            Self::Minute => Duration::from_mins(1),
            Self::Hour => HOUR,
            Self::Day => DAY,
            Self::Month => 30 * DAY,
            Self::CalendarMonth => 31 * DAY,
        }
    }

    /// Calls within this time are stored as one count.
    pub fn bucket(self) -> Duration {
        match self {
            Self::Second => Duration::from_millis(20),
            Self::Minute => Duration::from_secs(1),
            Self::Hour => Duration::from_mins(1),
            Self::Day => Duration::from_mins(15),
            Self::Month => HOUR,
            Self::CalendarMonth => DAY,
        }
    }

    /// When a call stops counting.
    pub fn expiry(self, call: Timestamp) -> Timestamp {
        match self {
            Self::CalendarMonth => (call.start_of_month() + self.window()).start_of_month(),
            _ => call + self.window(),
        }
    }

    /// The time of the oldest call that still counts.
    pub fn start(self, now: Timestamp) -> Timestamp {
        match self {
            Self::CalendarMonth => now.start_of_month(),
            _ => now - self.window() + Duration::from_millis(1),
        }
    }

    /// Whether the calls from before this period was counted are taken from the counts of `Month`.
    pub fn is_filled_from_month(self) -> bool {
        matches!(self, Self::Hour | Self::Day | Self::CalendarMonth)
    }

    /// The time of the oldest call that is worth keeping. Filling compares whole buckets of `Month`.
    pub fn kept_since(self, now: Timestamp) -> Timestamp {
        let start = self.start(now);
        if self.is_filled_from_month() { start.floor(Self::Month.bucket()) } else { start }
    }

    /// How many windows of `other` one window of this period can have calls from.
    pub fn windows_of(self, other: Self) -> u64 {
        let seconds = self.window().as_secs();
        match other {
            _ if other == self => 1,
            Self::CalendarMonth => seconds.div_ceil((28 * DAY).as_secs()) + 1,
            _ => seconds.div_ceil(other.window().as_secs()),
        }
    }

    pub fn limit(self, profile: Option<&Profile>) -> Option<Limit> {
        let profile = profile?;
        match self {
            Self::Second => profile.second,
            Self::Minute => profile.minute,
            Self::Hour => profile.hour,
            Self::Day => profile.day,
            Self::Month => profile.month,
            Self::CalendarMonth => profile.calendar_month,
        }
    }
}

/// The periods that calls are counted over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CountedPeriods(u8);

impl CountedPeriods {
    /// These are counted even where nothing limits them. The others cost nothing until a profile does.
    pub const ALWAYS: Self = Self(1 << Period::Minute as u8 | 1 << Period::Month as u8);

    pub fn of<'a>(profiles: impl IntoIterator<Item = &'a Profile>) -> Self {
        let limited = profiles.into_iter().flat_map(Profile::limits);
        Self(limited.fold(Self::ALWAYS.0, |bits, (period, _)| bits | 1 << period as u8))
    }

    pub fn contains(self, period: Period) -> bool {
        self.0 & 1 << period as u8 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Period> {
        Period::ALL.iter().copied().filter(move |period| self.contains(*period))
    }
}

/// What one call is limited by, and counted in.
#[derive(Clone, Copy)]
pub struct QuotaRules<'a> {
    pub profile: Option<&'a Profile>,
    pub counted: CountedPeriods,
}

impl<'a> QuotaRules<'a> {
    /// A call counts in the periods of all the API's profiles, since its subscription may move to any of them.
    pub fn at(api: &Api, profile: Option<&'a Profile>) -> Self {
        Self { profile, counted: CountedPeriods::of(&api.profiles) }
    }

    pub fn of(profile: &'a Profile) -> Self {
        Self { profile: Some(profile), counted: CountedPeriods::of([profile]) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_calendar_month_ends_at_midnight_in_utc() {
        for (call, expiry) in [
            ("2027-01-01", "2027-02-01"),
            ("2027-01-31T23:59:59.999Z", "2027-02-01"),
            ("2027-02-01", "2027-03-01"),
            ("2028-02-29T12:00Z", "2028-03-01"),
            ("2027-12-31T23:30-01:00", "2028-02-01"),
        ] {
            assert_eq!(Ok(Period::CalendarMonth.expiry(call.parse().unwrap())), expiry.parse(), "{call}");
        }
    }
}
