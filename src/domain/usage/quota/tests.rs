use proptest::prelude::*;

use super::*;
use crate::domain::values::Choice;

const START: Timestamp = Timestamp(1_800_000_000_000);

/// The limits are in the order of `Period::ALL`.
fn profile(limits: [Option<i64>; 6]) -> Profile {
    let [second, minute, hour, day, month, calendar_month] =
        limits.map(|limit| limit.map(|calls| calls.try_into().unwrap()));
    Profile { second, minute, hour, day, month, calendar_month, ..Profile::default() }
}

fn only(period: Period, calls: i64) -> Profile {
    profile(std::array::from_fn(|index| (Period::ALL[index] == period).then_some(calls)))
}

#[test]
fn a_step_back_of_the_clock_neither_resets_nor_prolongs_a_quota() {
    let mut quota = Quota::restore(Vec::new());
    let one = only(Period::Minute, 1);
    let one = QuotaRules::of(&one);
    quota.take(one, START).unwrap();
    let earlier = START - Duration::from_hours(1);
    assert_eq!(quota.take(one, earlier).unwrap_err().reset, Duration::from_mins(1));
    assert!(quota.take(one, earlier + Duration::from_mins(1)).is_ok());
}

#[test]
fn a_limit_of_nothing_passes_nothing() {
    let nothing = only(Period::Minute, 0);
    let refusal = Quota::restore(Vec::new()).take(QuotaRules::of(&nothing), START).unwrap_err();
    assert_eq!((refusal.limit, refusal.reset), (0, Duration::from_mins(1)));
}

#[test]
fn a_new_limit_counts_each_earlier_call_once_also_after_a_restart() {
    for period in [Period::Hour, Period::Day, Period::CalendarMonth] {
        let five = only(period, 5);
        let five = QuotaRules::of(&five);
        let mut quota = Quota::restore(Vec::new());
        quota.record(CountedPeriods::ALWAYS, START);
        quota.record(CountedPeriods::ALWAYS, START);
        let later = START + Duration::from_mins(20);
        assert_eq!(quota.take(five, later).unwrap().unwrap().remaining, 2, "{period}");
        let mut restarted = Quota::restore(quota.take_unsaved());
        assert_eq!(restarted.take(five, later).unwrap().unwrap().remaining, 1, "{period}");
    }
}

#[derive(Clone, Debug)]
enum Step {
    Call,
    Wait(u64),
    Change([Option<i64>; 6]),
    Save,
    Restart,
}

fn step() -> impl Strategy<Value = Step> {
    let limits = [4i64, 8, 14, 20, 40, 40].map(|max| prop::option::weighted(0.5, 1..max));
    prop_oneof![
        14 => Just(Step::Call),
        3 => (0..1500u64).prop_map(Step::Wait),
        2 => (0..70_000u64).prop_map(Step::Wait),
        1 => (0..3 * 3_600_000u64).prop_map(Step::Wait),
        1 => (0..20 * 86_400_000u64).prop_map(Step::Wait),
        1 => limits.prop_map(Step::Change),
        1 => Just(Step::Save),
        1 => Just(Step::Restart),
    ]
}

proptest! {
    #![proptest_config(crate::domain::seeded())]

    #[test]
    fn it_agrees_with_a_list_of_every_call_to_within_a_bucket(steps in prop::collection::vec(step(), 0..300)) {
        let mut now = START;
        let mut limits = profile([2, 5, 8, 12, 20, 20].map(Some));
        let counted = CountedPeriods::of([&limits]);
        let mut saved = Vec::new();
        let mut quota = Quota::restore(Vec::new());
        let mut passed = Vec::<Timestamp>::new();
        for step in steps {
            // The calls still allowed after those in `passed`, with sliding windows extended by `slack` buckets.
            let room = |passed: &[Timestamp], slack: u32| {
                limits.limits().map(|(period, limit)| {
                    let counts = |at: &&Timestamp| match period {
                        Period::CalendarMonth => at.to_string()[..7] == now.to_string()[..7],
                        _ => **at + period.window() + period.bucket() * slack > now,
                    };
                    limit.calls().saturating_sub(passed.iter().filter(counts).count() as u64)
                }).min()
            };
            let rules = QuotaRules { profile: Some(&limits), counted };
            match step {
                Step::Wait(millis) => now = now + Duration::from_millis(millis),
                Step::Change(new) => limits = profile(new),
                Step::Save => saved.extend(quota.take_unsaved()),
                Step::Restart => {
                    saved.extend(quota.take_unsaved());
                    saved.retain(|count: &BucketCount| count.last_call >= count.period.kept_since(now));
                    quota = Quota::restore(saved.clone());
                }
                Step::Call => match quota.take(rules, now) {
                    Ok(balance) => {
                        prop_assert_ne!(room(&passed, 0), Some(0));
                        passed.push(now);
                        let remaining = balance.map(|balance| balance.remaining);
                        prop_assert!((room(&passed, 1)..=room(&passed, 0)).contains(&remaining));
                    }
                    Err(RemainingQuota { reset, .. }) => {
                        prop_assert_eq!(room(&passed, 1), Some(0));
                        saved.extend(quota.take_unsaved());
                        let passes_after = |wait| Quota::restore(saved.clone()).take(rules, now + wait).is_ok();
                        prop_assert!(passes_after(reset));
                        prop_assert!(!passes_after(reset - Duration::from_millis(1)));
                    }
                },
            }
        }
    }
}
