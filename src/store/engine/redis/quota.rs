//! A quota enforced across servers. It uses Redis's clock, so the servers' clocks need not agree.

use std::sync::LazyLock;
use std::time::Duration;

use redis::{Cmd, RedisResult};

use super::connection::Script;
use super::link::PROBE_KEY_LIFE;
use super::{Connection, Redis};
use crate::domain::usage::{
    BucketCount, CountedPeriods, MeterId, Period, Quota, QuotaDecision, QuotaRules, RemainingQuota,
};
use crate::domain::values::{Choice, Timestamp};
use crate::store::Result;
use crate::store::engine::rows;

const SOURCE: &str = include_str!("quota.lua");
static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(SOURCE));

/// Longer than any window, with its last bucket.
const KEPT_FOR: Duration = Duration::from_hours(32 * 24);

#[derive(Debug, PartialEq, Eq)]
pub enum Decision {
    Made(QuotaDecision),
    /// Redis has no counts for this meter and may have lost them. Ask again with this server's counts.
    NeedsOwnCounts,
}

/// A server's own counts, for each period.
pub struct OwnCounts(Vec<(Period, String)>);

impl OwnCounts {
    pub fn of(quota: &mut Quota, counted: CountedPeriods, now: Timestamp) -> Result<Self> {
        let in_json = |(period, counts): (Period, Vec<BucketCount>)| {
            let counts = counts.iter().map(|count| (now.since(count.last_call).as_millis(), count.calls));
            Ok((period, rows::to_json(&Vec::from_iter(counts))?))
        };
        quota.counts(counted, now).into_iter().map(in_json).collect::<Result<_>>().map(Self)
    }

    fn of_period(&self, period: Period) -> Option<&str> {
        self.0.iter().find(|(own, _)| *own == period).map(|(_, json)| json.as_str())
    }
}

/// Reaches each of the script's commands: it finds no counts, stores some, and replaces them.
pub async fn probe(connection: &mut Connection, key: &str) -> RedisResult<()> {
    for own in ["", "[[0,1]]", "[[0,9]]"] {
        let arguments =
            |call: &mut Cmd| add_window(call.arg(PROBE_KEY_LIFE.as_millis()), Period::Minute, -1, own);
        connection.run::<()>(&SCRIPT, key, arguments).await?;
    }
    Ok(())
}

/// A cluster places keys by CRC16, which often leaves a shard empty when they differ in only a few digits.
/// The factor is 2^64 divided by the golden ratio, which scatters consecutive numbers.
fn hash_tag(id: i64) -> u64 {
    id.cast_unsigned().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40
}

impl Redis {
    /// None if Redis is down.
    pub async fn take_quota(
        &self,
        meter: MeterId,
        rules: QuotaRules<'_>,
        own: Option<&OwnCounts>,
    ) -> Result<Option<Decision>> {
        let id = i64::from(meter.of);
        let key = format!("{}:quota:{id}:{}:{{{}}}", self.prefix, meter.key_type, hash_tag(id));
        let arguments = |call: &mut Cmd| add_arguments(call, rules, own);
        let answer: Option<Vec<u64>> =
            self.query(async move |mut connection| connection.run(&SCRIPT, &key, arguments).await).await?;
        Ok(answer.map(|answer| decision(&answer, rules)))
    }
}

fn add_arguments(call: &mut Cmd, rules: QuotaRules<'_>, own: Option<&OwnCounts>) {
    call.arg(KEPT_FOR.as_millis());
    for period in rules.counted.iter() {
        let limit = period.limit(rules.profile).map_or(-1, |limit| limit.calls().cast_signed());
        add_window(call, period, limit, own.and_then(|own| own.of_period(period)).unwrap_or_default());
    }
}

fn add_window(call: &mut Cmd, period: Period, limit: i64, own: &str) {
    let length = if period == Period::CalendarMonth { Duration::ZERO } else { period.window() };
    call.arg(period.as_str()).arg(length.as_millis()).arg(period.bucket().as_millis()).arg(limit).arg(own);
}

fn decision(answer: &[u64], rules: QuotaRules<'_>) -> Decision {
    let Some((passes, windows)) = answer.split_first() else { return Decision::NeedsOwnCounts };
    let balances = rules.counted.iter().zip(windows.as_chunks().0).filter_map(|(period, [calls, reset])| {
        Some(RemainingQuota::new(period, period.limit(rules.profile)?, *calls, Duration::from_millis(*reset)))
    });
    Decision::Made(match RemainingQuota::tightest(balances) {
        Some(spent) if *passes == 0 => Err(spent),
        balance => Ok(balance),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::apis::Profile;

    #[tokio::test]
    #[ignore = "needs redis-server"]
    async fn the_script_decides_as_a_single_server_does() {
        let directory = tempfile::tempdir().unwrap();
        let mut server = tokio::process::Command::new("redis-server");
        server
            .args(["--port", "0", "--unixsocket", "socket", "--save", "", "--logfile", "log"])
            .current_dir(&directory);
        let _server = server.kill_on_drop(true).spawn().unwrap();
        let url = format!("redis+unix://{}/socket", directory.path().display());
        let connect = async {
            loop {
                match Connection::open(url.parse().unwrap(), None).await {
                    Ok((connection, _)) => break connection,
                    Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
                }
            }
        };
        let mut connection = tokio::time::timeout(Duration::from_secs(30), connect).await.unwrap();
        let script = Script::new(&SOURCE.replace("redis.call('TIME')", "{ 0, ARGV[#ARGV] * 1000 }"));

        let mut random = fastrand::Rng::with_seed(6749);
        let mut refusals = 0;
        let mut quota = Quota::restore(Vec::new());
        let mut now = Timestamp(1_800_000_000_000);
        let one = Some(1.try_into().unwrap());
        let mut profile =
            Profile { second: one, hour: one, day: one, calendar_month: one, ..Profile::default() };
        let counted = CountedPeriods::of([&profile]);
        for _ in 0..4000 {
            let mut limit = |max| {
                Some(random.i64(-1..max)).filter(|calls| *calls >= 0).map(|calls| calls.try_into().unwrap())
            };
            let [second, minute, hour, day, month, calendar_month] =
                [6, 20, 150, 300, 600, 600].map(&mut limit);
            match random.u8(..40) {
                0 => profile = Profile { second, minute, hour, day, month, calendar_month, ..profile },
                1 => now = now + Duration::from_millis(random.u64(..15 * 86_400_000)),
                2 => now = now - Duration::from_millis(random.u64(..3_600_000)),
                3 => connection.query(&redis::cmd("FLUSHALL")).await.unwrap(),
                4..10 => now = now + Duration::from_millis(random.u64(..70_000)),
                _ => now = now + Duration::from_millis(random.u64(..700)),
            }
            let rules = QuotaRules { profile: Some(&profile), counted };
            let own = OwnCounts::of(&mut quota, counted, now).unwrap();
            let mut decided = Decision::NeedsOwnCounts;
            for own in [None, Some(&own)] {
                if decided == Decision::NeedsOwnCounts {
                    let arguments = |call: &mut Cmd| {
                        add_arguments(call, rules, own);
                        call.arg(now.0);
                    };
                    let answer: Vec<u64> = connection.run(&script, "a", arguments).await.unwrap();
                    decided = decision(&answer, rules);
                }
            }
            let expected = quota.take(rules, now);
            refusals += u32::from(expected.is_err());
            assert_eq!(decided, Decision::Made(expected));
        }
        assert!((500..3500).contains(&refusals), "{refusals}");
    }
}
