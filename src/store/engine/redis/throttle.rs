//! Failures that are counted across servers. Each method gives None if Redis is down.

use std::time::Duration;

use super::Redis;
use crate::domain::values::{Fingerprint, ThrottleCounter};
use crate::store::Result;

pub const SCRIPT: &str = include_str!("throttle.lua");

const FAMILIAR_FOR: Duration = Duration::from_hours(30 * 24);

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
        let mut call = self.throttle_script.prepare_invoke();
        call.arg(failure.map(|failure| failure.0.to_string()).unwrap_or_default());
        for ThrottleCounter { of, allowance } in counters {
            call.key(self.throttle_key(*of)).arg(allowance.failures).arg(allowance.window.as_millis());
        }
        let wait: Option<u64> =
            self.query(|mut connection| async move { call.invoke_async(&mut connection).await }).await?;
        Ok(wait.map(|millis| (millis > 0).then(|| Duration::from_millis(millis))))
    }

    /// Removes `failure` from the counters, and marks `origin` as a known address.
    pub async fn forget_attempt(
        &self,
        counters: &[ThrottleCounter],
        failure: Fingerprint,
        origin: Fingerprint,
    ) -> Result<Option<()>> {
        let mut steps = redis::pipe();
        for counter in counters {
            steps.zrem(self.throttle_key(counter.of), failure.0.to_string());
        }
        steps.set_ex(self.throttle_key(origin) + ":familiar", 1, FAMILIAR_FOR.as_secs());
        self.query(|mut connection| async move { steps.exec_async(&mut connection).await }).await
    }

    pub async fn is_known_address(&self, origin: Fingerprint) -> Result<Option<bool>> {
        let exists = redis::Cmd::exists(self.throttle_key(origin) + ":familiar");
        self.query(|mut connection| async move { exists.query_async(&mut connection).await }).await
    }
}
