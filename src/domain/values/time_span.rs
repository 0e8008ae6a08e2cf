//! Durations as ASP.NET writes them: `[days.]hours:minutes:seconds[.fraction]`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::Invalid;

/// Exact to the millisecond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeSpan(pub Duration);

impl FromStr for TimeSpan {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        parse(raw.trim()).map(Self).ok_or(Invalid::new(
            "must be a time span such as 01:00:00 or 1.23:59:59.999 (days.hours:minutes:seconds), with hours below 24",
        ))
    }
}

/// `24:00:00` is refused, because ASP.NET reads it as 24 days and most people as one.
fn parse(text: &str) -> Option<Duration> {
    let digits = |text: &str, max_length, below: u64| {
        let plain = text.len() <= max_length && text.bytes().all(|byte| byte.is_ascii_digit());
        text.parse::<u64>().ok().filter(|number| plain && *number < below)
    };
    let [first, minutes, last] = text.splitn(4, ':').collect::<Vec<_>>()[..] else { return None };
    let (days, hours) = first.split_once('.').unwrap_or(("0", first));
    let (seconds, fraction) = last.split_once('.').unwrap_or((last, "0"));
    let hours = digits(days, 6, u64::MAX)? * 24 + digits(hours, 2, 24)?;
    let seconds = (hours * 60 + digits(minutes, 2, 60)?) * 60 + digits(seconds, 2, 60)?;
    let millis = digits(fraction, 7, u64::MAX)? * 1000 / 10_u64.pow(fraction.len().try_into().ok()?);
    Some(Duration::from_millis(seconds * 1000 + millis))
}

impl fmt::Display for TimeSpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0.as_secs();
        if let days @ 1.. = seconds / 86_400 {
            write!(f, "{days}.")?;
        }
        write!(f, "{:02}:{:02}:{:02}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60)?;
        match self.0.subsec_millis() {
            0 => Ok(()),
            millis => write!(f, ".{millis:03}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spans_are_read_as_asp_net_reads_them() {
        for (text, millis) in [
            ("1.23:59:59.999", 172_799_999),
            ("01:00:00", 3_600_000),
            ("0:0:1.5", 1500),
            ("00:00:00.1234567", 123),
        ] {
            assert_eq!(text.parse(), Ok(TimeSpan(Duration::from_millis(millis))), "{text}");
        }
        for text in [
            "",
            "3600",
            "01:00",
            "24:00:00",
            "00:60:00",
            "00:00:60",
            "-01:00:00",
            "+1:00:00",
            "1:01:00:00",
            ".01:00:00",
            "01:00:00.",
            "9999999.00:00:00",
        ] {
            assert!(text.parse::<TimeSpan>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn a_span_reads_back_as_it_is_written(millis in prop_oneof![0..200_000_000u64, 0..86_399_000_000_000u64]) {
            let span = TimeSpan(Duration::from_millis(millis));
            prop_assert_eq!(span.to_string().parse(), Ok(span));
        }

        #[test]
        fn whatever_parses_keeps_its_value(text in "[0-9.]{1,9}:[0-9]{1,2}:[0-9.]{1,11}") {
            if let Ok(span) = text.parse::<TimeSpan>() {
                prop_assert_eq!(span.to_string().parse(), Ok(span));
            }
        }
    }
}
