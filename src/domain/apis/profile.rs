//! A rate-limit profile.

use serde::Serialize;

use crate::domain::projects::RemoteProfileId;
use crate::domain::values::{Invalid, Name, Presentation, ProfileId, Timestamps, choice_type, settings};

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
    pub minute: Option<Limit>,
    pub month: Option<Limit>,
    pub shared_by: SharedBy,
    pub is_default: bool,
    pub provider_id: Option<RemoteProfileId>,
    pub needs_approval: bool,
    pub timestamps: Timestamps,
}

settings! {
    ProfileSettings for Profile, in ProfileGroup { Limits, Access } {
        minute: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any minute. Null is no limit.")
            .form("Calls a minute", "Leave it empty for no limit.");
        month: Option<Limit> = Presentation::new(ProfileGroup::Limits)
            .doc("Calls in any 30 days. Null is no limit.")
            .form("Calls in 30 days", "Leave it empty for no limit.");
        shared_by: SharedBy = Presentation::new(ProfileGroup::Limits)
            .doc("`subscription` by default. With `owner`, all of an account's or organization's applications share one count.")
            .form("Count calls by", "By owner, all of an account's or organization's applications share one count, so a new application gets no new quota.");
        needs_approval: bool = Presentation::new(ProfileGroup::Access).form("A subscriber needs my approval for it", "");
    }
}

const MINUTES_IN_30_DAYS: u64 = 30 * 24 * 60;

impl Profile {
    pub fn has_limit(&self) -> bool {
        self.minute.is_some() || self.month.is_some()
    }

    /// True if this profile is more generous in any one respect, so two profiles can each exceed the other.
    pub fn allows_more_than(&self, other: &Self) -> bool {
        let calls = |limit: Option<Limit>| limit.map_or(u64::MAX, Limit::calls);
        // The effective limit per minute is capped by the monthly limit.
        let minute = |profile: &Self| calls(profile.minute).min(calls(profile.month));
        let month =
            |profile: &Self| calls(profile.month).min(minute(profile).saturating_mul(MINUTES_IN_30_DAYS));
        let is_less_shared = self.shared_by == SharedBy::Subscription && other.shared_by == SharedBy::Owner;
        minute(self) > minute(other)
            || month(self) > month(other)
            || (is_less_shared && other.has_limit() && month(self) > 0)
    }
}

impl From<Limit> for i64 {
    fn from(limit: Limit) -> Self {
        limit.0.into()
    }
}
