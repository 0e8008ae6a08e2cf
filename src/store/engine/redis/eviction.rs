//! Whether Redis may drop keys before their time, and whether it has.

use std::collections::HashMap;

use redis::RedisResult;

use super::connection::Connection;
use crate::domain::values::Finding;

const KEEPS_KEYS: &str = "noeviction";
const SETTING: &str = "maxmemory-policy";

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Eviction {
    /// The policy of a node that evicts, if any does. None if Redis does not tell.
    pub policy: Option<String>,
    /// Since each node started.
    pub evicted_keys: u64,
}

impl Eviction {
    /// Asks `INFO` first, since managed services forbid `CONFIG`.
    pub async fn of(connection: &mut Connection) -> RedisResult<Self> {
        let Some(nodes) = unless_refused(connection.info().await)? else {
            let mut question = redis::cmd("CONFIG");
            let settings: Option<HashMap<String, String>> =
                unless_refused(connection.query(question.arg("GET").arg(SETTING)).await)?;
            return Ok(Self { policy: settings.and_then(|mut all| all.remove(SETTING)), evicted_keys: 0 });
        };
        let policies = nodes.iter().filter_map(|node| node.get::<String>("maxmemory_policy"));
        Ok(Self {
            policy: policies.max_by_key(|policy| policy != KEEPS_KEYS),
            evicted_keys: nodes.iter().filter_map(|node| node.get::<u64>("evicted_keys")).sum(),
        })
    }

    pub fn is_ruled_out(&self) -> bool {
        self.policy.as_deref() == Some(KEEPS_KEYS)
    }

    pub fn objection(&self) -> Option<Finding> {
        const REMEDY: &str = "Set maxmemory-policy to noeviction.";
        const EFFECT: &str = "quotas and throttles are not exact, and DPoP proofs go to the database";
        Some(match (&self.policy, self.evicted_keys) {
            _ if self.is_ruled_out() => return None,
            (Some(policy), _) => {
                Finding::problem(format!("its maxmemory-policy is {policy}, so {EFFECT}"), REMEDY)
            }
            (None, keys @ 1..) => {
                Finding::problem(format!("it has evicted {keys} keys, so {EFFECT}"), REMEDY)
            }
            (None, 0) => Finding::warning(
                "it does not tell its maxmemory-policy, so DPoP proofs go to the database",
                "Let the user run INFO, and set maxmemory-policy to noeviction.",
            ),
        })
    }
}

fn unless_refused<T>(answer: RedisResult<T>) -> RedisResult<Option<T>> {
    match answer {
        Err(error) if matches!(error.code(), Some("NOPERM" | "ERR")) => Ok(None),
        answer => answer.map(Some),
    }
}
