//! A rate-limit profile.

use serde::Serialize;

use crate::domain::projects::RemoteProfileId;
use crate::domain::usage::Period;
use crate::domain::values::{
    Choice, Invalid, Name, Presentation, ProfileId, Timestamps, choice_type, settings,
};

choice_type!(
    /// Whose calls count together against a profile's limits.
    #[derive(Default)]
    SharedBy {
        #[default]
        Subscription = "subscription",
        Owner = "owner",
    }
);

/// A number of calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Limit(u32);

impl Limit {
    pub fn calls(self) -> u64 {
        self.0.into()
    }
}

impl TryFrom<i64> for Limit {
    type Error = Invalid;

    fn try_from(calls: i64) -> Result<Self, Invalid> {
        let calls = i32::try_from(calls).ok().and_then(|calls| u32::try_from(calls).ok());
        calls.map(Self).ok_or(Invalid::new("must be from 0 to 2147483647; leave it out for no limit"))
    }
}

impl std::str::FromStr for Limit {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        raw.trim()
            .parse::<i64>()
            .map_err(|_| Invalid::new("must be a whole number, in digits only"))?
            .try_into()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Profile {
    pub id: ProfileId,
    pub name: Name,
    pub second: Option<Limit>,
    pub minute: Option<Limit>,
    pub hour: Option<Limit>,
    pub day: Option<Limit>,
    pub month: Option<Limit>,
    pub calendar_month: Option<Limit>,
    pub shared_by: SharedBy,
    pub is_default: bool,
    pub provider_id: Option<RemoteProfileId>,
    pub needs_approval: bool,
    pub timestamps: Timestamps,
}

settings! {
    ProfileSettings for Profile, in ProfileGroup { Limits, Access } {
        second: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any second. Null is no limit.")
            .form("Calls a second", "Leave a field empty for no limit. A call needs room under every limit.");
        minute: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any minute. Null is no limit.")
            .form("Calls a minute", "");
        hour: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any hour. Null is no limit.")
            .form("Calls an hour", "");
        day: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any 24 hours. Null is no limit.")
            .form("Calls in 24 hours", "");
        month: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any 30 days. Null is no limit.")
            .form("Calls in 30 days", "");
        calendar_month: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls since the first of the month, in UTC. Null is no limit.")
            .form("Calls in a calendar month", "The count starts again on the first, at midnight UTC.");
        shared_by: SharedBy = Presentation::new(ProfileGroup::Limits)
            .doc("`subscription` by default. With `owner`, all of an account's or organization's applications share one count.")
            .form("Count calls by", "By owner, all of an account's or organization's applications share one count, so a new application gets no new quota.");
        needs_approval: bool = Presentation::new(ProfileGroup::Access).form("A subscriber needs my approval for it", "");
    }
}

impl Profile {
    pub fn limits(&self) -> impl Iterator<Item = (Period, Limit)> {
        Period::ALL.iter().filter_map(|period| Some((*period, period.limit(Some(self))?)))
    }

    pub fn has_limit(&self) -> bool {
        self.limits().next().is_some()
    }

    /// The most calls that all of the limits together allow in one window of `period`.
    fn most_calls_in(&self, period: Period) -> u64 {
        let allowed = self.limits().map(|(limited, limit)| limit.calls() * period.windows_of(limited));
        allowed.min().unwrap_or(u64::MAX)
    }

    /// True if this profile is more generous in any one respect, so two profiles can each exceed the other.
    pub fn allows_more_than(&self, other: &Self) -> bool {
        let is_less_shared = self.shared_by == SharedBy::Subscription && other.shared_by == SharedBy::Owner;
        other.limits().any(|(period, _)| {
            let most = self.most_calls_in(period);
            most > other.most_calls_in(period) || (is_less_shared && most > 0)
        })
    }
}

impl From<Limit> for i64 {
    fn from(limit: Limit) -> Self {
        limit.0.into()
    }
}
