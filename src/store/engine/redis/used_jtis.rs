//! The ids of proofs, recorded for all servers.

use super::Redis;
use crate::domain::tokens::SKEW;
use crate::domain::values::Timestamp;
use crate::store::Result;
use crate::store::tokens::used_jtis::Jti;

impl Redis {
    /// Records the id, and returns whether this is its first use on any server. None if Redis is down.
    pub async fn use_once(&self, jti: Jti, now: Timestamp) -> Result<Option<bool>> {
        // Another server's clock may be behind.
        let life = jti.until.since(now) + SKEW;
        let mut set = redis::cmd("SET");
        set.arg(format!("{}:jti:{:016x}", self.prefix, jti.id.0))
            .arg(1)
            .arg("NX")
            .arg("PX")
            .arg(life.as_millis());
        self.query(|mut connection| async move { set.query_async(&mut connection).await }).await
    }
}
