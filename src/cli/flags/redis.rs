//! The flags that say where Redis is.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::Args;
use zeroize::Zeroizing;

use super::config::WithoutEcho;
use crate::crypto::pem::PemIdentity;
use crate::crypto::trust::Authorities;
use crate::service::{RedisConnector, RedisOptions, RedisUrl};

#[derive(Args)]
pub struct RedisFlags {
    /// Decide quotas and sign-in throttles in Redis, which makes them exact across servers: redis://…, rediss://… or redis+sentinel://…
    #[arg(long, value_name = "URL", value_parser = WithoutEcho::<RedisUrl>::named("the Redis URL"))]
    redis_url: Option<RedisUrl>,
    /// While Redis is down, answer 503 instead of limiting on each server by itself
    #[arg(long)]
    redis_required: bool,
    /// The PEM client certificate for a Redis that demands one
    #[arg(long, value_name = "FILE")]
    redis_cert: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(long, value_name = "FILE")]
    redis_key: Option<PathBuf>,
}

impl RedisFlags {
    pub fn options(&self, ca_certs: &Authorities) -> anyhow::Result<Option<RedisOptions>> {
        ensure!(self.redis_url.is_some() || !self.redis_required, "--redis-required needs --redis-url");
        let Some(url) = self.redis_url.clone() else { return Ok(None) };
        let connector = RedisConnector::new(url, ca_certs, self.identity()?);
        Ok(Some(RedisOptions { connector, is_required: self.redis_required }))
    }

    fn identity(&self) -> anyhow::Result<Option<PemIdentity>> {
        let read = |path: &PathBuf| {
            fs::read(path).map(Zeroizing::new).with_context(|| format!("cannot read {}", path.display()))
        };
        match (&self.redis_cert, &self.redis_key) {
            (Some(chain), Some(key)) => PemIdentity::read(&read(chain)?, &read(key)?)
                .map(Some)
                .context("cannot use --redis-cert and --redis-key"),
            (None, None) => Ok(None),
            _ => bail!("--redis-cert and --redis-key go together; both may name one file"),
        }
    }
}
