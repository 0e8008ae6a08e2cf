//! Which endpoint a call goes to.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Gateway;
use crate::domain::apis::{Api, Endpoint, EndpointState};
use crate::domain::applications::KeyType;

impl Gateway {
    /// The endpoints that are not down, in the order in which to try them. The first one rotates with each call (round robin).
    pub fn endpoints<'a>(&self, api: &'a Api, key_type: KeyType) -> Vec<&'a Endpoint> {
        let mut endpoints: Vec<_> = api.endpoints_for(key_type).collect();
        if api.health_check.is_some() {
            endpoints.retain(|endpoint| self.health.health_of(api, endpoint).state != EndpointState::Down);
        }
        if let count @ 2.. = endpoints.len() {
            let Ok(turn) = self
                .round_robin_counters
                .get_or_insert_with(&(api.id, key_type), || Ok::<_, Infallible>(Arc::default()));
            endpoints.rotate_left(turn.fetch_add(1, Ordering::Relaxed) % count);
        }
        endpoints
    }
}
