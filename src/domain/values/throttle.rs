//! Counting recent failures.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use super::{Fingerprint, Timestamp};

/// Whom failures are counted against: an IPv4 address, or the /64 that one IPv6 host controls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientAddress(IpAddr);

impl From<IpAddr> for ClientAddress {
    fn from(ip: IpAddr) -> Self {
        Self(match ip.to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() & (u128::MAX << 64)).into(),
            ip => ip,
        })
    }
}

impl std::fmt::Display for ClientAddress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// A keyed digest of an address, so that the database holds no address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct AddressTag(pub u64);

/// At most `failures` in any `window`.
#[derive(Clone, Copy, Debug)]
pub struct ThrottleLimit {
    pub failures: usize,
    pub window: Duration,
}

/// Identifies whose failures are counted, and how many are allowed.
#[derive(Clone, Copy, Debug)]
pub struct ThrottleCounter {
    pub of: Fingerprint,
    pub allowance: ThrottleLimit,
}

/// Recent failures, each with a fingerprint so that a repeated failure is counted once.
#[derive(Debug, Default)]
pub struct Failures(VecDeque<(Timestamp, Fingerprint)>);

impl Failures {
    /// How long to wait before another attempt is allowed. None if the limit has not been reached.
    pub fn wait(&mut self, allowance: ThrottleLimit, now: Timestamp) -> Option<Duration> {
        while self.0.front().is_some_and(|(at, _)| now.distance(*at) >= allowance.window) {
            self.0.pop_front();
        }
        let (oldest, _) = self.0.front().filter(|_| self.0.len() >= allowance.failures)?;
        Some((*oldest + allowance.window).since(now))
    }

    /// Does nothing if a failure with this fingerprint is already recorded.
    pub fn record(&mut self, now: Timestamp, failure: Fingerprint) {
        if self.0.iter().all(|(_, earlier)| *earlier != failure) {
            self.0.push_back((now, failure));
        }
    }

    pub fn take_back(&mut self, failure: Fingerprint) {
        self.0.retain(|(_, earlier)| *earlier != failure);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn one_host_is_one_address() {
        let address = |ip: &str| ClientAddress::from(ip.parse::<IpAddr>().unwrap());
        assert_eq!(address("2001:db8::1"), address("2001:db8::ffff:2"));
        assert_ne!(address("2001:db8::1"), address("2001:db8:0:1::1"));
        assert_eq!(address("::ffff:192.0.2.1"), address("192.0.2.1"));
        assert_ne!(address("::ffff:192.0.2.1"), address("::ffff:192.0.2.2"));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn it_agrees_with_a_plain_list(steps in prop::collection::vec(0..30_000i64, 0..100)) {
            let allowance = ThrottleLimit { failures: 3, window: Duration::from_mins(1) };
            let mut failures = Failures::default();
            let mut heard = Vec::new();
            let mut now = 0;
            for step in steps {
                now += step;
                let full = heard.iter().filter(|at| now - **at < 60_000).count() >= 3;
                prop_assert_eq!(failures.wait(allowance, Timestamp(now)).is_some(), full);
                if !full {
                    failures.record(Timestamp(now), Fingerprint(heard.len() as u64));
                    heard.push(now);
                }
            }
        }
    }
}
