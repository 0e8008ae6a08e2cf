//! Call counts for many subscriptions, batched for writing to the database.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{BucketCount, CallStats, MeterId, MeterOwner, Period, UsageKey};
use crate::domain::applications::KeyType;
use crate::domain::values::Timestamp;

/// Most entries differ only in their meter owner, so they are grouped by their other fields.
#[derive(Default)]
pub struct CallCounts {
    pub counts: BTreeMap<(KeyType, Period), Vec<(MeterOwner, BucketCount)>>,
    pub usage: BTreeMap<(KeyType, UsageKey), Vec<(MeterOwner, CallStats)>>,
}

impl CallCounts {
    pub fn add_count(&mut self, meter: MeterId, count: BucketCount) {
        self.counts.entry((meter.key_type, count.period)).or_default().push((meter.of, count));
    }

    pub fn add_usage(&mut self, meter: MeterId, key: UsageKey, stats: CallStats) {
        self.usage.entry((meter.key_type, key)).or_default().push((meter.of, stats));
    }

    pub fn add(&mut self, other: Self) {
        other
            .counts
            .into_iter()
            .for_each(|(group, lines)| self.counts.entry(group).or_default().extend(lines));
        other.usage.into_iter().for_each(|(group, lines)| self.usage.entry(group).or_default().extend(lines));
    }

    /// Drops expired counts, sorts the entries, and merges those in the same bucket. Buckets are at least
    /// `width` wide. A wider bucket keeps calls counted for longer, so a quota is never exceeded.
    pub fn condense(&mut self, width: Duration, now: Timestamp) {
        for ((_, period), lines) in &mut self.counts {
            // A bucket that is wider than the window would bring expired calls back.
            let width = if width < period.window() { period.bucket().max(width) } else { period.bucket() };
            let place = |(id, count): &(_, BucketCount)| (*id, count.last_call.floor(width));
            let oldest = period.kept_since(now);
            lines.retain(|(_, count)| count.last_call >= oldest);
            lines.sort_by_key(|(id, count)| (*id, count.last_call));
            lines.dedup_by(|next, kept| (place(next) == place(kept)).then(|| kept.1.add(next.1)).is_some());
        }
        for lines in self.usage.values_mut() {
            lines.sort_by_key(|(id, _)| *id);
            lines.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1.add(next.1)).is_some());
        }
    }

    pub fn lines(&self) -> usize {
        self.counts.values().map(Vec::len).chain(self.usage.values().map(Vec::len)).sum()
    }

    pub fn all_counts(&self) -> impl Iterator<Item = (MeterId, BucketCount)> {
        self.counts.iter().flat_map(|(&(key_type, _), lines)| {
            lines.iter().map(move |&(of, count)| (MeterId { of, key_type }, count))
        })
    }

    /// Call `condense` first, because the lookup needs sorted entries.
    pub fn counts_of(&self, meter: MeterId) -> impl Iterator<Item = BucketCount> {
        let groups = self.counts.iter().filter(move |((key_type, _), _)| *key_type == meter.key_type);
        groups.flat_map(move |(_, lines)| lines_of(lines, meter.of)).map(|(_, count)| *count)
    }

    /// The meter owners in this batch, sorted and without duplicates.
    pub fn metered(&self) -> Vec<MeterOwner> {
        let counted = self.counts.values().flatten().map(|(id, _)| *id);
        let mut ids = Vec::from_iter(counted.chain(self.usage.values().flatten().map(|(id, _)| *id)));
        ids.sort();
        ids.dedup();
        ids
    }
}

fn lines_of<T>(lines: &[(MeterOwner, T)], id: MeterOwner) -> &[(MeterOwner, T)] {
    lines_between(lines, id, id)
}

/// The entries with owners from `first` to `last` inclusive. `lines` must be sorted by owner.
pub fn lines_between<T>(
    lines: &[(MeterOwner, T)],
    first: MeterOwner,
    last: MeterOwner,
) -> &[(MeterOwner, T)] {
    let rest = &lines[lines.partition_point(|(id, _)| *id < first)..];
    &rest[..rest.partition_point(|(id, _)| *id <= last)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn condensing_loses_no_call_and_moves_none_back_or_far(
            made in prop::collection::vec((0..4i64, 0..50_000i64, 1..9u32), 0..60),
            width in prop::sample::select(vec![0, 10_000i64]),
        ) {
            let meter = |id: i64| MeterId { of: MeterOwner::from(id), key_type: KeyType::Production };
            let mut calls = CallCounts::default();
            for &(id, at, count) in &made {
                calls.add_count(meter(id), BucketCount { period: Period::Minute, last_call: Timestamp(at), calls: count });
            }
            calls.condense(Duration::from_millis(width as u64), Timestamp(50_000));
            for (id, since) in (0..4).flat_map(|id| (0..50).map(move |second| (id, second * 1000 - 500))) {
                let truly = |since| made.iter().filter(|call| call.0 == id && call.1 > since).map(|call| call.2).sum::<u32>();
                let kept = calls.counts_of(meter(id)).filter(|count| count.last_call.0 > since).map(|count| count.calls).sum();
                prop_assert!((truly(since)..=truly(since - width.max(1000))).contains(&kept));
            }
        }
    }
}
