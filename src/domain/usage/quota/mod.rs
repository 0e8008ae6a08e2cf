//! Counting a subscription's calls over sliding windows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::{CountedPeriods, Period, QuotaRules};
use crate::domain::apis::{Limit, Profile};
use crate::domain::values::Timestamp;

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
        all.min_by_key(|balance| (balance.remaining, Reverse(balance.reset), balance.period))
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
    fn new(period: Period) -> Self {
        Self { period, buckets: VecDeque::new(), calls: 0, unsaved: 0 }
    }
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
        let start = self.period.start(now);
        while let Some(old) = self.buckets.pop_front_if(|bucket| bucket.last_call < start) {
            self.calls -= u64::from(old.calls);
        }
    }

    fn balance(&self, profile: Option<&Profile>, now: Timestamp) -> Option<RemainingQuota> {
        let limit = self.period.limit(profile)?;
        let mut left = self.calls;
        // After a move to a smaller profile, several buckets may have to expire before a call fits.
        let frees_room = self.buckets.iter().find(|bucket| {
            left -= u64::from(bucket.calls);
            left < limit.calls()
        });
        let reset = self.period.expiry(frees_room.map_or(now, |bucket| bucket.last_call)).since(now);
        Some(RemainingQuota::new(self.period, limit, self.calls, reset))
    }

    fn counts(&self) -> impl Iterator<Item = BucketCount> {
        self.buckets.iter().map(|bucket| BucketCount {
            period: self.period,
            last_call: bucket.last_call,
            calls: bucket.calls,
        })
    }

    /// Adds the calls that `month` has and this window lacks. They are not saved, since they can be found again.
    fn fill_from(&mut self, month: Vec<BucketCount>, now: Timestamp) {
        let width = self.period.bucket().max(Period::Month.bucket());
        let mut missing = BTreeMap::<_, BucketCount>::new();
        for count in month.into_iter().filter(|count| count.last_call >= self.period.start(now)) {
            missing.entry(count.last_call.floor(width)).and_modify(|sum| sum.add(count)).or_insert(count);
        }
        for bucket in &self.buckets {
            if let Some(sum) = missing.get_mut(&bucket.last_call.floor(width)) {
                sum.calls = sum.calls.saturating_sub(bucket.calls);
            }
        }
        for BucketCount { last_call, calls, .. } in missing.into_values().filter(|sum| sum.calls > 0) {
            self.add(Bucket { last_call, calls, unsaved: 0 });
        }
    }
}

pub struct Quota {
    windows: Vec<Window>,
    /// The periods that the last call was counted in. Only their windows are sure to be complete.
    counted: CountedPeriods,
}

impl Quota {
    pub fn restore(mut saved: Vec<BucketCount>) -> Self {
        let windows = CountedPeriods::ALWAYS.iter().map(Window::new);
        let mut quota = Self { windows: Vec::with_capacity(2), counted: CountedPeriods::ALWAYS };
        quota.windows.extend(windows);
        saved.sort_by_key(|count| count.last_call);
        saved.into_iter().for_each(|count| quota.add_saved(count));
        quota
    }

    fn window(&mut self, period: Period) -> &mut Window {
        let index = self.windows.iter().position(|window| window.period == period).unwrap_or_else(|| {
            self.windows.push(Window::new(period));
            self.windows.len() - 1
        });
        &mut self.windows[index]
    }

    pub fn add_saved(&mut self, BucketCount { period, last_call, calls }: BucketCount) {
        self.window(period).add(Bucket { last_call, calls, unsaved: 0 });
    }

    fn move_to(&mut self, counted: CountedPeriods, now: Timestamp) {
        if counted != self.counted {
            let before = std::mem::replace(&mut self.counted, counted);
            for period in counted.iter().filter(|period| !before.contains(*period)) {
                let month = self.window(Period::Month).counts().filter(|_| period.is_filled_from_month());
                let month = month.collect();
                self.window(period).fill_from(month, now);
            }
        }
        self.windows.iter_mut().for_each(|window| window.move_to(now));
    }

    /// Whether there is room for a call, without counting one.
    pub fn check(&mut self, rules: QuotaRules<'_>, now: Timestamp) -> Result<(), RemainingQuota> {
        self.move_to(rules.counted, now);
        self.balance(rules.profile, now).filter(|balance| balance.remaining == 0).map_or(Ok(()), Err)
    }

    /// Counts a call if there is room for it.
    pub fn take(&mut self, rules: QuotaRules<'_>, now: Timestamp) -> QuotaDecision {
        self.check(rules, now)?;
        for window in self.windows.iter_mut().filter(|window| rules.counted.contains(window.period)) {
            window.add(Bucket { last_call: now, calls: 1, unsaved: 1 });
        }
        Ok(self.balance(rules.profile, now))
    }

    /// Counts a call that another count has already allowed.
    pub fn record(&mut self, counted: CountedPeriods, now: Timestamp) {
        let _ = self.take(QuotaRules { profile: None, counted }, now);
    }

    pub fn balance(&self, profile: Option<&Profile>, now: Timestamp) -> Option<RemainingQuota> {
        RemainingQuota::tightest(self.windows.iter().filter_map(|window| window.balance(profile, now)))
    }

    /// Each period's counts, oldest first.
    pub fn counts(&mut self, counted: CountedPeriods, now: Timestamp) -> Vec<(Period, Vec<BucketCount>)> {
        self.move_to(counted, now);
        counted.iter().map(|period| (period, self.window(period).counts().collect())).collect()
    }

    /// The calls that count in each period now.
    pub fn totals(mut self, counted: CountedPeriods, now: Timestamp) -> impl Iterator<Item = (Period, u64)> {
        self.move_to(counted, now);
        self.windows.into_iter().map(|window| (window.period, window.calls))
    }

    /// Returns the calls that have not been saved yet, and marks them as saved.
    pub fn take_unsaved(&mut self) -> Vec<BucketCount> {
        let mut counts = Vec::new();
        for Window { period, buckets, unsaved, .. } in &mut self.windows {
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
mod tests;
