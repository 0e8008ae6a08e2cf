//! Quotas, throttles and replay checks shared by all servers. Losing the data in Redis is safe.

mod quota;
mod throttle;
mod used_jtis;

use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, RedisError, RedisResult, Script};
use tokio::time::{sleep, timeout};

pub use self::quota::{Decision, OwnCounts};
use crate::crypto::vault::{DigestKind, Vault};
use crate::domain::values::Invalid;
use crate::store::{Result, StoreError};

/// Only the calls that are in flight when Redis freezes wait this long. Later calls skip Redis.
const TIMEOUT: Duration = Duration::from_secs(1);
const PROBE_INTERVAL: Duration = Duration::from_millis(500);

/// It may hold a password, so it has no `Debug`.
#[derive(Clone)]
pub struct RedisUrl(Client);

impl FromStr for RedisUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let expected = "must be redis://:password@host:6379, rediss://… for TLS, or redis+unix:///path";
        Client::open(raw.trim()).map(Self).map_err(|_| Invalid::new(expected))
    }
}

impl RedisUrl {
    /// Connects, and tests a scripted write, which a replica or a server that is out of memory would refuse.
    pub async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        let mut connection = self.0.get_multiplexed_async_connection_with_config(&config).await?;
        probe(&mut connection).await.map(|()| connection)
    }
}

async fn probe(connection: &mut MultiplexedConnection) -> RedisResult<()> {
    let script = "return redis.call('SET', KEYS[1], 1, 'PX', 1000)";
    redis::cmd("EVAL").arg(script).arg(1).arg("keyward:probe").exec_async(connection).await
}

pub struct RedisOptions {
    pub url: RedisUrl,
    /// Whether to refuse requests while Redis is down, instead of letting each server limit by itself.
    pub is_required: bool,
}

/// Numbers the successive connections to Redis. Between two of them, Redis may have missed calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ConnectionEpoch(u64);

pub struct Redis {
    options: RedisOptions,
    /// The key prefix. It differs between Keyward instances, so that they can share one Redis.
    prefix: String,
    connection: ArcSwapOption<MultiplexedConnection>,
    epoch: AtomicU64,
    quota_script: Script,
    throttle_script: Script,
}

impl Redis {
    /// Succeeds even if Redis is down.
    pub async fn start(options: RedisOptions, vault: &Vault) -> Arc<Self> {
        let redis = Self {
            options,
            prefix: format!("keyward:{:016x}", vault.digest(DigestKind::Instance, ["redis"]).fingerprint().0),
            connection: ArcSwapOption::empty(),
            epoch: AtomicU64::default(),
            quota_script: Script::new(quota::SCRIPT),
            throttle_script: Script::new(throttle::SCRIPT),
        };
        if let Err(error) = redis.reconnect().await {
            redis.report(&error);
        }
        Arc::new(redis)
    }

    pub fn is_up(&self) -> bool {
        self.connection.load().is_some()
    }

    pub fn epoch(&self) -> ConnectionEpoch {
        ConnectionEpoch(self.epoch.load(Ordering::SeqCst))
    }

    /// Runs until it is dropped.
    pub async fn keep_connected(&self) {
        loop {
            sleep(PROBE_INTERVAL).await;
            if self.is_up() {
                let _ = self.query(async |mut connection| probe(&mut connection).await).await;
            } else if self.reconnect().await.is_ok() {
                tracing::info!("Redis is back");
            }
        }
    }

    async fn reconnect(&self) -> RedisResult<()> {
        let connection = self.options.url.connect().await?;
        self.epoch.fetch_add(1, Ordering::SeqCst);
        self.connection.store(Some(connection.into()));
        Ok(())
    }

    /// None if Redis is down and not required, in which case this server decides locally.
    async fn query<T, F>(&self, question: impl FnOnce(MultiplexedConnection) -> F) -> Result<Option<T>>
    where
        F: Future<Output = RedisResult<T>>,
    {
        if let Some(connection) = self.connection.load_full() {
            let answer = timeout(TIMEOUT, question(MultiplexedConnection::clone(&connection))).await;
            match answer.unwrap_or_else(|silence| Err(std::io::Error::from(silence).into())) {
                Ok(answer) => return Ok(Some(answer)),
                Err(error) => {
                    let before = self.connection.compare_and_swap(&connection, None);
                    if before.as_ref().is_some_and(|before| Arc::ptr_eq(before, &connection)) {
                        self.report(&error);
                    }
                }
            }
        }
        if self.options.is_required { Err(StoreError::RedisDown) } else { Ok(None) }
    }

    fn report(&self, error: &RedisError) {
        if self.options.is_required {
            tracing::error!(%error, "Redis is down; refusing sign-ins, DPoP proofs, and calls that have a quota");
        } else {
            tracing::warn!(%error, "Redis is down; this server limits by itself");
        }
    }
}
