//! The metrics that are read from the server's status when they are asked for, by Prometheus or for OTLP.

use crate::domain::apis::EndpointState;
use crate::service::gateway::health::EndpointStatus;
use crate::service::monitoring::{CacheStats, ServerStatus};

pub type Labels = Vec<(&'static str, String)>;

/// Each series of a metric, with its value.
type Read<T> = fn(&ServerStatus) -> Vec<(Labels, T)>;

#[derive(Clone, Copy)]
pub enum Source {
    Counter(Read<u64>),
    Gauge(Read<u64>),
    Seconds(Read<f64>),
}

pub struct Reading {
    /// Without the prefix, the unit and `_total`.
    pub name: &'static str,
    pub help: &'static str,
    pub source: Source,
}

pub const READINGS: &[Reading] = &[
    Reading {
        name: "cache_hits",
        help: "Look-ups that needed no database",
        source: Source::Counter(|status| by_cache(status, |cache| cache.hits)),
    },
    Reading {
        name: "cache_misses",
        help: "Look-ups that needed the database",
        source: Source::Counter(|status| by_cache(status, |cache| cache.misses)),
    },
    Reading {
        name: "cache_entries",
        help: "What a cache holds",
        source: Source::Gauge(|status| by_cache(status, |cache| cache.entries as u64)),
    },
    Reading {
        name: "outbox_depth",
        help: "What is due, under way or to be tried again, on all servers together",
        source: Source::Gauge(|status| {
            status
                .outboxes
                .iter()
                .map(|(name, depth)| (vec![("outbox", (*name).to_owned())], *depth))
                .collect()
        }),
    },
    Reading {
        name: "feed_lag",
        help: "Every change older than this has been acted on",
        source: Source::Seconds(|status| alone(Some(status.feed_lag.as_secs_f64()))),
    },
    Reading {
        name: "ready",
        help: "Whether /readyz passes",
        source: Source::Gauge(|status| alone(Some(status.is_ready.into()))),
    },
    Reading {
        name: "endpoint_up",
        help: "Whether an endpoint passes its API's health check",
        source: Source::Gauge(endpoints_up),
    },
    Reading {
        name: "redis_up",
        help: "Whether quotas and throttles are decided in Redis",
        source: Source::Gauge(|status| alone(status.redis.as_ref().map(|redis| redis.is_up.into()))),
    },
    Reading {
        name: "redis_may_evict",
        help: "Whether Redis's maxmemory-policy is unknown, or other than noeviction",
        source: Source::Gauge(|status| alone(status.redis.as_ref().map(|redis| redis.may_evict.into()))),
    },
    Reading {
        name: "redis_evictions",
        help: "Keys that Redis has evicted since this server started",
        source: Source::Counter(|status| alone(status.redis.as_ref().map(|redis| redis.evictions))),
    },
];

fn alone<T>(value: Option<T>) -> Vec<(Labels, T)> {
    Vec::from_iter(value.map(|value| (Labels::new(), value)))
}

fn by_cache(status: &ServerStatus, read: fn(&CacheStats) -> u64) -> Vec<(Labels, u64)> {
    status.caches.iter().map(|cache| (vec![("cache", cache.name.to_owned())], read(cache))).collect()
}

/// An endpoint is named by its origin, since a path may hold a secret.
fn endpoints_up(status: &ServerStatus) -> Vec<(Labels, u64)> {
    let checked = status.endpoints.iter().filter(|endpoint| endpoint.state != EndpointState::Unchecked);
    let series = checked.map(|EndpointStatus { api, key_type, url, state }| {
        let origin = url.parts().origin.to_owned();
        let labels = vec![("api", api.to_string()), ("key_type", key_type.to_string()), ("endpoint", origin)];
        (labels, u64::from(*state == EndpointState::Up))
    });
    let mut series = Vec::from_iter(series);
    // Of two endpoints with one origin, the one that is down is kept.
    series.sort();
    series.dedup_by(|later, earlier| later.0 == earlier.0);
    series
}
