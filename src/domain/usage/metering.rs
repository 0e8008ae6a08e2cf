//! Hourly usage records of a subscription's calls.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::domain::apis::{ApiSlug, ResourceName};
use crate::domain::applications::KeyType;
use crate::domain::values::{
    ApplicationId, Name, SharedQuotaId, SubscriptionId, Timestamp, UsageId, choice_type,
};

pub const HOUR: Duration = Duration::from_hours(1);

choice_type!(
    /// How a call ended.
    Outcome {
        /// A check passed, or the backend answered with a status below 400.
        Ok = "ok",
        ClientError = "client_error",
        ServerError = "server_error",
        Unreachable = "unreachable",
        Timeout = "timeout",
        /// The caller disconnected before there was a response.
        Abandoned = "abandoned",
        Throttled = "throttled",
        MissingScope = "missing_scope",
        NoResource = "no_resource",
        Blocked = "blocked",
        NotSubscribed = "not_subscribed",
    }
);

impl Outcome {
    pub fn of_status(status: u16) -> Self {
        match status {
            ..400 => Self::Ok,
            400..500 => Self::ClientError,
            _ => Self::ServerError,
        }
    }
}

/// Calls that had the same hour, resource and outcome.
#[derive(Clone, Copy, Debug, Default)]
pub struct CallStats {
    pub calls: u64,
    pub total_latency: Duration,
    pub max_latency: Duration,
}

impl CallStats {
    pub fn of_one(latency: Duration) -> Self {
        Self { calls: 1, total_latency: latency, max_latency: latency }
    }

    pub fn add(&mut self, other: Self) {
        self.calls += other.calls;
        self.total_latency += other.total_latency;
        self.max_latency = self.max_latency.max(other.max_latency);
    }

    pub fn mean_latency(&self) -> Duration {
        self.total_latency.div_f64(self.calls.max(1) as f64)
    }
}

/// Whose calls are counted together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "i64", into = "i64")]
pub enum MeterOwner {
    Subscription(SubscriptionId),
    /// A shared quota, which has quota counts but no usage records.
    Shared(SharedQuotaId),
}

impl MeterOwner {
    /// Saved batches store either variant as one integer. Shared ids start here, which keeps the sort order.
    const FIRST_SHARED: i64 = 1 << 62;

    pub fn subscription(self) -> Option<SubscriptionId> {
        if let Self::Subscription(id) = self { Some(id) } else { None }
    }

    pub fn shared(self) -> Option<SharedQuotaId> {
        if let Self::Shared(id) = self { Some(id) } else { None }
    }
}

impl From<i64> for MeterOwner {
    fn from(number: i64) -> Self {
        match number {
            ..Self::FIRST_SHARED => Self::Subscription(SubscriptionId(number)),
            _ => Self::Shared(SharedQuotaId(number - Self::FIRST_SHARED)),
        }
    }
}

impl From<MeterOwner> for i64 {
    fn from(metered: MeterOwner) -> Self {
        match metered {
            MeterOwner::Subscription(id) => id.0,
            MeterOwner::Shared(id) => MeterOwner::FIRST_SHARED + id.0,
        }
    }
}

/// Includes the key type, so that sandbox calls are counted separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MeterId {
    pub of: MeterOwner,
    pub key_type: KeyType,
}

/// What the calls in one `CallStats` have in common, besides their meter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UsageKey {
    pub hour: Timestamp,
    /// None if no resource was matched, or the API lists none.
    pub resource: Option<ResourceName>,
    pub outcome: Outcome,
}

/// One line of a report.
pub struct UsageRecord {
    pub id: UsageId,
    pub subscription: SubscriptionId,
    pub key_type: KeyType,
    pub api: ApiSlug,
    pub application: (ApplicationId, Name),
    pub key: UsageKey,
    pub stats: CallStats,
}
