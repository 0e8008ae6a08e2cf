//! Usage added up, for charts.

use std::time::Duration;

use super::{CallStats, HOUR, Outcome, Period};
use crate::domain::applications::KeyType;
use crate::domain::values::{Timestamp, choice_type};

choice_type!(
    #[derive(Default)]
    ChartSpan {
        #[default]
        Day = "day",
        Week = "week",
        Month = "month",
    }
);

impl ChartSpan {
    /// The number of steps in the chart, and the hours in each step.
    fn cut(self) -> (u32, u32) {
        match self {
            Self::Day => (24, 1),
            Self::Week => (28, 6),
            Self::Month => (30, 24),
        }
    }

    pub fn step(self) -> Duration {
        HOUR * self.cut().1
    }

    /// The start of each step, oldest first. The last step contains `now`.
    pub fn steps(self, now: Timestamp) -> impl Iterator<Item = Timestamp> {
        (0..self.cut().0).rev().map(move |back| now.floor(self.step()) - self.step() * back)
    }

    pub fn start(self, now: Timestamp) -> Timestamp {
        self.steps(now).next().unwrap_or(now)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// The calls that the gateway let through.
    pub admitted: CallStats,
    /// The admitted calls that ended in a server error, a timeout or an unreachable backend.
    pub failed: u64,
    pub throttled: u64,
    /// The calls refused for any reason other than the quota.
    pub denied: u64,
}

impl Totals {
    pub fn add(&mut self, outcome: Outcome, stats: CallStats) {
        match outcome {
            Outcome::Throttled => self.throttled += stats.calls,
            Outcome::MissingScope | Outcome::NoResource | Outcome::Blocked | Outcome::NotSubscribed => {
                self.denied += stats.calls
            }
            Outcome::Ok | Outcome::ClientError | Outcome::Abandoned => self.admitted.add(stats),
            Outcome::ServerError | Outcome::Unreachable | Outcome::Timeout => {
                self.admitted.add(stats);
                self.failed += stats.calls;
            }
        }
    }

    pub fn refused(&self) -> u64 {
        self.throttled + self.denied
    }
}

pub struct HourlySum {
    pub hour: Timestamp,
    pub key_type: KeyType,
    pub outcome: Outcome,
    pub stats: CallStats,
}

pub fn totals<'a>(hours: impl IntoIterator<Item = &'a HourlySum>) -> Totals {
    let mut totals = Totals::default();
    hours.into_iter().for_each(|sum| totals.add(sum.outcome, sum.stats));
    totals
}

pub struct ChartStep {
    pub start: Timestamp,
    pub totals: Totals,
    /// The admitted production calls in the 30 days up to the step's end, within the hours supplied.
    pub month_so_far: u64,
}

pub fn steps(span: ChartSpan, now: Timestamp, hours: &[HourlySum]) -> Vec<ChartStep> {
    let within = |start, end| hours.iter().filter(move |sum| (start..end).contains(&sum.hour));
    let step = |start: Timestamp| {
        let end = start + span.step();
        let month = within(end.min(now).floor(HOUR) - Period::Month.window(), end);
        let month_so_far = totals(month.filter(|sum| sum.key_type == KeyType::Production)).admitted.calls;
        ChartStep { start, totals: totals(within(start, end)), month_so_far }
    };
    span.steps(now).map(step).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::domain::values::Choice;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn every_call_of_the_span_is_in_one_step(
            span in select(ChartSpan::ALL),
            now in 1_800_000_000_000..1_800_100_000_000i64,
            lines in prop::collection::vec((0..900u32, select(Outcome::ALL), 1..50u64), 0..40),
        ) {
            let now = Timestamp(now);
            let hours = Vec::from_iter(lines.into_iter().map(|(back, outcome, calls)| HourlySum {
                hour: now.floor(HOUR) - HOUR * back,
                key_type: KeyType::Production,
                outcome,
                stats: CallStats { calls, ..CallStats::default() },
            }));
            let charted: u64 = steps(span, now, &hours).iter().map(|step| step.totals.admitted.calls + step.totals.refused()).sum();
            let made: u64 = hours.iter().filter(|sum| sum.hour >= span.start(now)).map(|sum| sum.stats.calls).sum();
            prop_assert_eq!(charted, made);
        }
    }
}
