//! Checking whether an API's endpoints are up.

use serde::{Deserialize, Serialize};

use super::EndpointUrl;
use crate::domain::gateway::RequestPath;
use crate::domain::values::{Seconds, Timestamp, choice_type, ensure, label, stored, text_type};

text_type!(
    /// A path, with or without a query.
    HealthCheckPath,
    |raw| {
        let target = label(raw, 500)?;
        let is_plain = target.chars().all(|c| c.is_ascii_graphic() && !"\"#<>`".contains(c));
        ensure(is_plain, "must be a percent-encoded path, such as /health")?;
        RequestPath::parse(target.split('?').next().unwrap_or_default())?;
        Ok(target)
    }
);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HealthCheck {
    #[serde(deserialize_with = "stored::unchecked")]
    pub path: HealthCheckPath,
    pub interval: Seconds,
    /// Whether `path` replaces an endpoint's own path. Otherwise it is appended, as a call's is.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_root: bool,
}

impl HealthCheck {
    pub const DEFAULT_INTERVAL: Seconds = Seconds::new(10);

    pub fn new(path: HealthCheckPath, interval: Option<Seconds>, from_root: Option<bool>) -> Self {
        Self {
            path,
            interval: interval.unwrap_or(Self::DEFAULT_INTERVAL),
            from_root: from_root == Some(true),
        }
    }

    /// The path and query to ask `endpoint` for.
    pub fn target(&self, endpoint: &EndpointUrl) -> String {
        if self.from_root { self.path.0.clone() } else { endpoint.target(&self.path.0) }
    }
}

choice_type!(
    #[derive(Default)]
    EndpointState {
        /// The API has no health check, or the first check has not ended yet.
        #[default]
        Unchecked = "unchecked",
        Up = "up",
        Down = "down",
    }
);

/// What one server knows of one endpoint.
#[derive(Clone, Debug, Default)]
pub struct EndpointHealth {
    pub state: EndpointState,
    /// When it came to be in that state.
    pub since: Option<Timestamp>,
    /// Why the last check failed. None if it passed.
    pub failure: Option<String>,
}

impl EndpointHealth {
    /// An endpoint that is up goes down at its second failure in a row, so that one lost packet stops no calls.
    pub fn record(&mut self, result: Result<(), String>, now: Timestamp) {
        let state = match result {
            Ok(()) => EndpointState::Up,
            Err(_) if self.state == EndpointState::Up && self.failure.is_none() => EndpointState::Up,
            Err(_) => EndpointState::Down,
        };
        if state != self.state {
            self.state = state;
            self.since = Some(now);
        }
        self.failure = result.err();
    }

    /// Whether the next failure would take it down.
    pub fn is_in_doubt(&self) -> bool {
        self.state == EndpointState::Up && self.failure.is_some()
    }
}
