//! Failures that are counted across servers. Each method gives None if Redis is down.

use std::sync::LazyLock;
use std::time::Duration;

use redis::{Cmd, RedisResult};

use super::connection::Script;
use super::link::PROBE_KEY_LIFE;
use super::{Connection, Redis};
use crate::domain::values::{Fingerprint, ThrottleCounter, ThrottleLimit};
use crate::store::Result;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("throttle.lua")));

const FAMILIAR_FOR: Duration = Duration::from_hours(30 * 24);

enum Counted {
    Full(Duration),
    Added,
    /// There was no failure to add, or it had been counted before.
    Unchanged,
}

async fn count(
    connection: &mut Connection,
    key: &str,
    limit: ThrottleLimit,
    failure: Option<Fingerprint>,
) -> RedisResult<Counted> {
    let failure = failure.map(|failure| failure.0.to_string()).unwrap_or_default();
    let arguments = |call: &mut Cmd| _ = call.arg(&failure).arg(limit.failures).arg(limit.window.as_millis());
    Ok(match connection.run(&SCRIPT, key, arguments).await? {
        (0, true) => Counted::Added,
        (0, false) => Counted::Unchanged,
        (millis, _) => Counted::Full(Duration::from_millis(millis)),
    })
}

async fn uncount(connection: &mut Connection, key: &str, failure: Fingerprint) -> RedisResult<()> {
    connection.query(&Cmd::zrem(key, failure.0.to_string())).await
}

pub async fn probe(connection: &mut Connection, key: &str) -> RedisResult<()> {
    let limit = ThrottleLimit { failures: 1, window: PROBE_KEY_LIFE };
    let failure = Fingerprint::unique();
    count(connection, key, limit, Some(failure)).await?;
    count(connection, key, limit, None).await?;
    uncount(connection, key, failure).await
}

impl Redis {
    fn throttle_key(&self, of: Fingerprint) -> String {
        format!("{}:throttle:{:016x}", self.prefix, of.0)
    }

    /// The time to wait, if any counter is full. Otherwise `failure` is counted in all.
    pub async fn throttle(
        &self,
        counters: &[ThrottleCounter],
        failure: Option<Fingerprint>,
    ) -> Result<Option<Option<Duration>>> {
        self.query(async move |mut connection| {
            // Look first, so that a flood that one counter refuses never takes up room in another.
            if failure.is_some()
                && counters.len() > 1
                && let Some(wait) = self.count_in_all(&mut connection, counters, None).await?
            {
                return Ok(Some(wait));
            }
            self.count_in_all(&mut connection, counters, failure).await
        })
        .await
    }

    /// The counters may be on different shards, so each is asked by itself. If one is full, the others are put back.
    async fn count_in_all(
        &self,
        connection: &mut Connection,
        counters: &[ThrottleCounter],
        failure: Option<Fingerprint>,
    ) -> RedisResult<Option<Duration>> {
        let mut longest = None;
        let mut added = Vec::new();
        for counter in counters {
            let key = self.throttle_key(counter.of);
            match count(connection, &key, counter.allowance, failure.filter(|_| longest.is_none())).await? {
                Counted::Full(wait) => longest = longest.max(Some(wait)),
                Counted::Added => added.extend(failure.map(|failure| (key, failure))),
                Counted::Unchanged => {}
            }
        }
        if longest.is_some() {
            for (key, failure) in added {
                uncount(connection, &key, failure).await?;
            }
        }
        Ok(longest)
    }

    /// Removes `failure` from the counters, and marks `origin` as a known address.
    pub async fn forget_attempt(
        &self,
        counters: &[ThrottleCounter],
        failure: Fingerprint,
        origin: Fingerprint,
    ) -> Result<Option<()>> {
        self.query(async move |mut connection| {
            for counter in counters {
                uncount(&mut connection, &self.throttle_key(counter.of), failure).await?;
            }
            let key = self.throttle_key(origin) + ":familiar";
            connection.query(redis::cmd("SET").arg(key).arg(1).arg("EX").arg(FAMILIAR_FOR.as_secs())).await
        })
        .await
    }

    pub async fn is_known_address(&self, origin: Fingerprint) -> Result<Option<bool>> {
        let exists = Cmd::exists(self.throttle_key(origin) + ":familiar");
        self.query(async move |mut connection| connection.query(&exists).await).await
    }
}
