//! Numbers, times and names as people read them.

use std::fmt::Display;
use std::time::Duration;

use chrono::DateTime;

use crate::domain::apis::{Limit, Profile};
use crate::domain::usage::Period;
use crate::domain::values::{ApplicationId, Choice, Name, Text, Timestamp};

pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Turns a service's message into a sentence, with a capital letter and a full stop.
pub fn sentence(message: &str) -> String {
    format!("{}.", capitalised(message.trim_end_matches('.')))
}

pub fn label(choice: impl Choice) -> String {
    capitalised(&choice.as_str().replace('_', " ")).replace("Api", "API").replace(" api", " API")
}

pub fn number(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

pub fn count(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", number(count), if count == 1 { one } else { many })
}

pub fn limits(profile: &Profile) -> String {
    let limit = |(period, limit): (Period, Limit)| {
        let span = match period {
            Period::Second => "a second",
            Period::Minute => "a minute",
            Period::Hour => "an hour",
            Period::Day => "in 24 hours",
            Period::Month => "in 30 days",
            Period::CalendarMonth => "in a calendar month",
        };
        format!("{} {span}", number(limit.calls()))
    };
    if profile.has_limit() { listed(profile.limits().map(limit)) } else { "No limit".to_owned() }
}

pub fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// An account's display name never falls back to its username.
pub fn person(name: Option<&Name>) -> String {
    name.map_or_else(|| "Unnamed account".to_owned(), ToString::to_string)
}

/// A deleted application's name may have been erased.
pub fn application(id: ApplicationId, name: &Name) -> String {
    if name.as_str().is_empty() { format!("Application {id}") } else { name.to_string() }
}

/// In UTC, by one of chrono's formats.
pub fn time_as(at: Timestamp, format: &str) -> String {
    DateTime::from_timestamp_millis(at.0).unwrap_or_default().format(format).to_string()
}

pub fn time(at: Timestamp) -> String {
    time_as(at, "%-d %b %Y, %H:%M UTC")
}

pub fn millis(time: Duration) -> String {
    match time.as_secs_f64() * 1000.0 {
        0.0 => "0 ms".to_owned(),
        short @ ..1.0 => format!("{short:.2} ms"),
        short @ ..10.0 => format!("{short:.1} ms"),
        long => format!("{} ms", number(long.round() as u64)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_by_threes() {
        assert_eq!([0, 999, 1000, 2_147_483_647].map(number), ["0", "999", "1,000", "2,147,483,647"]);
    }
}
