//! Counting a subscription's calls over sliding windows.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::time::Duration;

use crate::domain::apis::{Limit, Profile};
use crate::domain::values::{Timestamp, choice_type};

choice_type!(Period { Minute = "minute", Month = "month" });

impl Period {
    pub fn window(self) -> Duration {
        match self {
            Self::Minute => Duration::from_mins(1),
            Self::Month => Duration::from_hours(30 * 24),
        }
    }

    pub fn bucket(self) -> Duration {
        match self {
            Self::Minute => Duration::from_secs(1),
            Self::Month => Duration::from_hours(1),
        }
    }

    pub fn limit(self, profile: Option<&Profile>) -> Option<Limit> {
        profile.and_then(|profile| if self == Self::Minute { profile.minute } else { profile.month })
    }
}

/// Calls in one bucket, as they are saved.
#[derive(Clone, Copy, Debug)]
pub struct BucketCount {
    pub period: Period,
    pub last_call: Timestamp,
    pub calls: u32,
}

impl BucketCount {
    pub fn add(&mut self, other: Self) {
        self.last_call = self.last_call.max(other.last_call);
        self.calls = self.calls.saturating_add(other.calls);
    }

    pub fn bucket_start(&self) -> Timestamp {
        self.last_call.floor(self.period.bucket())
    }
}

/// How much of one of a subscription's limits is left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RemainingQuota {
    pub period: Period,
    pub limit: u64,
    pub remaining: u64,
    /// The time until `remaining` increases.
    pub reset: Duration,
}

impl RemainingQuota {
    pub fn new(period: Period, limit: Limit, calls: u64, reset: Duration) -> Self {
        Self { period, limit: limit.calls(), remaining: limit.calls().saturating_sub(calls), reset }
    }

    pub fn tightest(all: impl Iterator<Item = Self>) -> Option<Self> {
        all.min_by_key(|balance| (balance.remaining, Reverse(balance.reset)))
    }
}

/// Ok if the call is allowed, Err if refused. Either holds what is left of the tightest limit, if any.
pub type QuotaDecision = Result<Option<RemainingQuota>, RemainingQuota>;

/// All the calls in a bucket expire with its last call, so rounding can only make the limit stricter.
struct Bucket {
    last_call: Timestamp,
    calls: u32,
    unsaved: u32,
}

struct Window {
    period: Period,
    /// Oldest first.
    buckets: VecDeque<Bucket>,
    calls: u64,
    /// At least the sum of the buckets' `unsaved`, so a save can stop scanning once it has found them all.
    unsaved: u64,
}

impl Window {
    fn add(&mut self, new: Bucket) {
        let start = |bucket: &Bucket| bucket.last_call.floor(self.period.bucket());
        let at =
            self.buckets.iter().rposition(|old| start(old) <= start(&new)).map_or(0, |before| before + 1);
        self.calls += u64::from(new.calls);
        self.unsaved += u64::from(new.unsaved);
        match at.checked_sub(1).and_then(|before| self.buckets.get_mut(before)) {
            Some(same) if start(same) == start(&new) => {
                same.last_call = same.last_call.max(new.last_call);
                same.calls = same.calls.saturating_add(new.calls);
                same.unsaved = same.unsaved.saturating_add(new.unsaved);
            }
            _ => self.buckets.insert(at, new),
        }
    }

    fn move_to(&mut self, now: Timestamp) {
        // If the clock has stepped back, calls dated in the future are moved to `now`. They still count, but
        // do not block the caller until the clock has caught up.
        let ahead = self.buckets.iter().rev().take_while(|bucket| bucket.last_call > now).count();
        if ahead > 0 {
            for bucket in self.buckets.split_off(self.buckets.len() - ahead) {
                self.calls -= u64::from(bucket.calls);
                self.add(Bucket { last_call: now, ..bucket });
            }
        }
        let window = self.period.window();
        while let Some(old) = self.buckets.pop_front_if(|bucket| bucket.last_call + window <= now) {
            self.calls -= u64::from(old.calls);
        }
    }

    fn balance(&self, profile: Option<&Profile>, now: Timestamp) -> Option<RemainingQuota> {
        let limit = self.period.limit(profile)?;
        let window = self.period.window();
        let mut left = self.calls;
        // After a move to a smaller profile, several buckets may have to expire before a call fits.
        let frees_room = self.buckets.iter().find(|bucket| {
            left -= u64::from(bucket.calls);
            left < limit.calls()
        });
        let reset = frees_room.map_or(window, |bucket| (bucket.last_call + window).since(now));
        Some(RemainingQuota::new(self.period, limit, self.calls, reset))
    }
}

/// Both windows are tracked even if the profile has no such limit, because the profile can change.
pub struct Quota([Window; 2]);

impl Quota {
    pub fn restore(mut saved: Vec<BucketCount>) -> Self {
        let mut quota = Self([Period::Minute, Period::Month].map(|period| Window {
            period,
            buckets: VecDeque::new(),
            calls: 0,
            unsaved: 0,
        }));
        saved.sort_by_key(|count| count.last_call);
        saved.into_iter().for_each(|count| quota.add_saved(count));
        quota
    }

    pub fn add_saved(&mut self, BucketCount { period, last_call, calls }: BucketCount) {
        self.0[period as usize].add(Bucket { last_call, calls, unsaved: 0 });
    }

    /// Whether there is room for a call, without counting one.
    pub fn check(&mut self, profile: Option<&Profile>, now: Timestamp) -> Result<(), RemainingQuota> {
        self.0.iter_mut().for_each(|window| window.move_to(now));
        self.balance(profile, now).filter(|balance| balance.remaining == 0).map_or(Ok(()), Err)
    }

    /// Counts a call if there is room for it.
    pub fn take(&mut self, profile: Option<&Profile>, now: Timestamp) -> QuotaDecision {
        self.check(profile, now)?;
        self.0.iter_mut().for_each(|window| window.add(Bucket { last_call: now, calls: 1, unsaved: 1 }));
        Ok(self.balance(profile, now))
    }

    pub fn balance(&self, profile: Option<&Profile>, now: Timestamp) -> Option<RemainingQuota> {
        RemainingQuota::tightest(self.0.iter().filter_map(|window| window.balance(profile, now)))
    }

    /// Oldest first.
    pub fn counts(&mut self, period: Period, now: Timestamp) -> impl Iterator<Item = BucketCount> {
        let window = &mut self.0[period as usize];
        window.move_to(now);
        window.buckets.iter().map(move |bucket| BucketCount {
            period,
            last_call: bucket.last_call,
            calls: bucket.calls,
        })
    }

    /// Returns the calls that have not been saved yet, and marks them as saved.
    pub fn take_unsaved(&mut self) -> Vec<BucketCount> {
        let mut counts = Vec::new();
        for Window { period, buckets, unsaved, .. } in &mut self.0 {
            let mut left = std::mem::take(unsaved);
            let mut newest_first = buckets.iter_mut().rev();
            while left > 0
                && let Some(bucket) = newest_first.find(|bucket| bucket.unsaved > 0)
            {
                let calls = std::mem::take(&mut bucket.unsaved);
                left = left.saturating_sub(calls.into());
                counts.push(BucketCount { period: *period, last_call: bucket.last_call, calls });
            }
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const START: Timestamp = Timestamp(1_800_000_000_000);

    fn profile(minute: Option<i64>, month: Option<i64>) -> Profile {
        let limit = |calls: i64| calls.try_into().unwrap();
        Profile { minute: minute.map(limit), month: month.map(limit), ..Profile::default() }
    }

    #[test]
    fn a_step_back_of_the_clock_neither_resets_nor_prolongs_a_quota() {
        let mut quota = Quota::restore(Vec::new());
        let one = profile(Some(1), None);
        quota.take(Some(&one), START).unwrap();
        let earlier = START - Duration::from_hours(1);
        assert_eq!(quota.take(Some(&one), earlier).unwrap_err().reset, Duration::from_mins(1));
        assert!(quota.take(Some(&one), earlier + Duration::from_mins(1)).is_ok());
    }

    #[test]
    fn a_limit_of_nothing_passes_nothing() {
        let refusal = Quota::restore(Vec::new()).take(Some(&profile(Some(0), None)), START).unwrap_err();
        assert_eq!((refusal.limit, refusal.reset), (0, Duration::from_mins(1)));
    }

    #[derive(Clone, Debug)]
    enum Step {
        Call,
        Wait(u64),
        Change(Option<i64>, Option<i64>),
        Save,
        Restart,
    }

    fn step() -> impl Strategy<Value = Step> {
        let limit = |max| prop::option::weighted(0.8, 1..max);
        prop_oneof![
            12 => Just(Step::Call),
            3 => (0..1500u64).prop_map(Step::Wait),
            2 => (0..70_000u64).prop_map(Step::Wait),
            1 => (0..20 * 86_400_000u64).prop_map(Step::Wait),
            1 => (limit(8i64), limit(40)).prop_map(|(minute, month)| Step::Change(minute, month)),
            1 => Just(Step::Save),
            1 => Just(Step::Restart),
        ]
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn it_agrees_with_a_list_of_every_call_to_within_a_bucket(steps in prop::collection::vec(step(), 0..300)) {
            let mut now = START;
            let mut limits = profile(Some(5), Some(20));
            let mut saved = Vec::new();
            let mut quota = Quota::restore(Vec::new());
            let mut passed = Vec::<Timestamp>::new();
            for step in steps {
                // The calls still allowed after those in `passed`, with windows extended by `slack` buckets.
                let room = |passed: &[Timestamp], slack: u32| {
                    [Period::Minute, Period::Month].into_iter().filter_map(|period| {
                        let window = period.window() + period.bucket() * slack;
                        let calls = passed.iter().filter(|at| **at + window > now).count() as u64;
                        Some(period.limit(Some(&limits))?.calls().saturating_sub(calls))
                    }).min()
                };
                match step {
                    Step::Wait(millis) => now = now + Duration::from_millis(millis),
                    Step::Change(minute, month) => limits = profile(minute, month),
                    Step::Save => saved.extend(quota.take_unsaved()),
                    Step::Restart => {
                        saved.extend(quota.take_unsaved());
                        quota = Quota::restore(saved.clone());
                    }
                    Step::Call => match quota.take(Some(&limits), now) {
                        Ok(balance) => {
                            prop_assert_ne!(room(&passed, 0), Some(0));
                            passed.push(now);
                            let remaining = balance.map(|balance| balance.remaining);
                            prop_assert!((room(&passed, 1)..=room(&passed, 0)).contains(&remaining));
                        }
                        Err(RemainingQuota { reset, .. }) => {
                            prop_assert_eq!(room(&passed, 1), Some(0));
                            saved.extend(quota.take_unsaved());
                            let passes_after = |wait| Quota::restore(saved.clone()).take(Some(&limits), now + wait).is_ok();
                            prop_assert!(passes_after(reset));
                            prop_assert!(!passes_after(reset - Duration::from_millis(1)));
                        }
                    },
                }
            }
        }
    }
}
