//! The ids of proofs, recorded for all servers.

use std::time::Duration;

use redis::RedisResult;

use super::{Connection, Redis};
use crate::domain::tokens::SKEW;
use crate::domain::values::Timestamp;
use crate::store::Result;
use crate::store::tokens::used_jtis::Jti;

/// False if the key exists already.
pub async fn set_once(connection: &mut Connection, key: &str, life: Duration) -> RedisResult<bool> {
    connection.query(redis::cmd("SET").arg(key).arg(1).arg("NX").arg("PX").arg(life.as_millis())).await
}

impl Redis {
    /// Records the id, and returns whether this is its first use on any server. None if Redis is down.
    pub async fn use_once(&self, jti: Jti, now: Timestamp) -> Result<Option<bool>> {
        // Another server's clock may be behind.
        let life = jti.until.since(now) + SKEW;
        let key = format!("{}:jti:{:016x}", self.prefix, jti.id.0);
        self.query(async move |mut connection| set_once(&mut connection, &key, life).await).await
    }
}
