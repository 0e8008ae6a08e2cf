//! Connecting to Redis, and proving that each of its shards does all that Keyward will ask of it.

use std::time::Duration;

use futures_util::future::{select_ok, try_join_all};
use parking_lot::Mutex;
use redis::{ClientTlsConfig, ConnectionAddr, ConnectionInfo, RedisResult, TlsCertificates};

use super::connection::Connection;
use super::eviction::Eviction;
use super::url::{Location, RedisUrl};
use super::{RedisFailure, in_time, quota, throttle, used_jtis};
use crate::crypto::pem::PemIdentity;
use crate::crypto::trust::Authorities;
use crate::domain::values::Finding;

pub const PROBE_KEY_LIFE: Duration = Duration::from_secs(5);

/// A connection that has passed the probe.
pub struct Link {
    pub connection: Connection,
    address: ConnectionAddr,
    /// One hash tag for each shard.
    tags: Vec<u32>,
}

impl Link {
    /// Runs every command and script of the real work, on keys of its own.
    async fn probe(&self) -> RedisResult<()> {
        let at_shard = async |tag| {
            let key = |kind| format!("keyward:probe:{{{tag}}}:{kind}:{:016x}", fastrand::u64(..));
            let connection = &mut self.connection.clone();
            // Otherwise needed only once Redis has forgotten a script.
            connection.query::<()>(redis::cmd("EVAL").arg("return 1").arg(1).arg(key("eval"))).await?;
            used_jtis::set_once(connection, &key("jti"), PROBE_KEY_LIFE).await?;
            quota::probe(connection, &key("quota")).await?;
            throttle::probe(connection, &key("throttle")).await
        };
        try_join_all(self.tags.iter().copied().map(at_shard)).await.map(drop)
    }

    /// One write to each shard, which a replica or a server that is out of memory refuses.
    pub async fn check(&self) -> RedisResult<Eviction> {
        let write = async |tag| {
            used_jtis::set_once(
                &mut self.connection.clone(),
                &format!("keyward:probe:{{{tag}}}"),
                PROBE_KEY_LIFE,
            )
            .await
        };
        try_join_all(self.tags.iter().copied().map(write)).await?;
        Eviction::of(&mut self.connection.clone()).await
    }
}

pub struct Connector {
    location: Location,
    trust: Option<TlsCertificates>,
    /// A cluster's primaries when it last answered, in case the URL's node is the one that fails.
    known_nodes: Mutex<Vec<ConnectionAddr>>,
}

impl Connector {
    pub fn new(url: RedisUrl, ca_certs: &Authorities, identity: Option<PemIdentity>) -> Self {
        let client_tls = identity
            .map(|it| ClientTlsConfig { client_cert: it.chain.into(), client_key: it.key.as_bytes().into() });
        let trust = Some(TlsCertificates { client_tls, root_cert: ca_certs.pem_with_the_systems() });
        let trust = trust.filter(|trust| trust.client_tls.is_some() || trust.root_cert.is_some());
        Self { location: url.0, trust, known_nodes: Mutex::default() }
    }

    pub(super) async fn connect(&self) -> Result<(Link, Eviction), RedisFailure> {
        let first = match &self.location {
            Location::Node(info) => info.clone(),
            Location::Sentinels(sentinels) => sentinels.primary(self.trust.as_ref()).await?,
        };
        let others = self.known_nodes.lock().clone().into_iter().filter(|address| address != first.addr());
        let others =
            Vec::from_iter(others.map(|address| Box::pin(self.connect_to(first.clone().set_addr(address)))));
        match self.connect_to(first).await {
            Err(failure) if !others.is_empty() => {
                select_ok(others).await.map(|(found, _)| found).map_err(|_| failure)
            }
            connected => connected,
        }
    }

    async fn connect_to(&self, info: ConnectionInfo) -> Result<(Link, Eviction), RedisFailure> {
        let address = info.addr().clone();
        let (connection, shards) = Connection::open(info, self.trust.as_ref()).await?;
        let tags = shards.as_ref().map(|shards| shards.tags.clone()).filter(|tags| !tags.is_empty());
        let link = Link { connection, address, tags: tags.unwrap_or(vec![0]) };
        in_time(link.probe()).await?;
        let eviction = in_time(link.check()).await?;
        *self.known_nodes.lock() = shards.map(|shards| shards.primaries).unwrap_or_default();
        Ok((link, eviction))
    }

    /// After a planned failover, the old primary takes writes for some seconds more.
    pub(super) async fn has_other_primary_than(&self, link: &Link) -> bool {
        let Location::Sentinels(sentinels) = &self.location else { return false };
        sentinels.primary(self.trust.as_ref()).await.is_ok_and(|primary| *primary.addr() != link.address)
    }

    pub async fn examine(&self) -> Vec<Finding> {
        let (link, eviction) = match self.connect().await {
            Ok(connected) => connected,
            Err(failure) => return vec![Finding::problem(&failure, failure.remedy())],
        };
        let what = match (&link.connection, &self.location) {
            (Connection::Cluster(..), _) => format!("each of the cluster's {} shards", link.tags.len()),
            (_, Location::Sentinels(_)) => format!("the primary at {}", link.address),
            _ => "it".to_owned(),
        };
        let works =
            Finding::fine(format!("{what} answers, and runs every command and script that Keyward uses"));
        [works].into_iter().chain(eviction.objection()).collect()
    }
}
