//! A connection to a single server or to a cluster. Every command has one key, so both take the same ones.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::join_all;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::Slot;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind, FromRedisValue, InfoDict,
    RedisResult, ServerErrorKind, TlsCertificates, Value,
};

use tokio::sync::RwLock;

use super::{RedisFailure, TIMEOUT};

/// Enough to follow a slot that is being moved, and within `TIMEOUT`.
const CLUSTER_RETRIES: u32 = 16;
const CLUSTER_RETRY_MILLIS: [u64; 2] = [2, 50];

/// More than it takes to find a tag for a shard that has a single slot.
const TAGS_TO_TRY: u32 = 1 << 18;

pub struct Script {
    source: String,
    hash: String,
}

impl Script {
    pub fn new(source: &str) -> Self {
        Self { source: source.to_owned(), hash: redis::Script::new(source).get_hash().to_owned() }
    }
}

#[derive(Clone)]
pub enum Connection {
    Single(MultiplexedConnection),
    /// A command that has the lock to itself is the only one under way.
    Cluster(ClusterConnection, Arc<RwLock<()>>),
}

pub async fn to_node(
    info: ConnectionInfo,
    trust: Option<&TlsCertificates>,
) -> RedisResult<MultiplexedConnection> {
    let client = match trust.filter(|_| has_tls(info.addr())) {
        Some(trust) => Client::build_with_tls(info, trust.clone())?,
        None => Client::open(info)?,
    };
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT));
    client.get_multiplexed_async_connection_with_config(&config).await
}

pub fn has_tls(address: &ConnectionAddr) -> bool {
    matches!(address, ConnectionAddr::TcpTls { .. })
}

/// `HELLO` needs no permission. Redis 5 lacks it, but has no permissions either.
async fn mode_of(node: &mut MultiplexedConnection, info: &ConnectionInfo) -> RedisResult<Option<String>> {
    let protocol = if info.redis_settings().protocol().supports_resp3() { 3 } else { 2 };
    match redis::cmd("HELLO").arg(protocol).query_async::<HashMap<String, Value>>(node).await {
        Ok(mut hello) => Ok(hello.remove("mode").and_then(|mode| String::from_redis_value(mode).ok())),
        Err(error) if error.code().is_some() => Ok(redis::cmd("INFO")
            .query_async::<InfoDict>(node)
            .await
            .ok()
            .and_then(|info| info.get("redis_mode"))),
        Err(error) => Err(error),
    }
}

/// The nodes of a cluster, as one of them sees it.
pub struct Shards {
    pub primaries: Vec<ConnectionAddr>,
    /// For each shard, a hash tag whose keys it holds.
    pub tags: Vec<u32>,
}

impl Shards {
    async fn according_to(node: &mut MultiplexedConnection, asked: &ConnectionAddr) -> RedisResult<Self> {
        let ranges: Vec<Vec<Value>> = redis::cmd("CLUSTER").arg("SLOTS").query_async(node).await?;
        let mut primaries = Vec::new();
        let mut shard_of = HashMap::new();
        for range in ranges {
            let [Value::Int(first), Value::Int(last), Value::Array(primary), ..] = &range[..] else {
                continue;
            };
            let [host, Value::Int(port), ..] = &primary[..] else { continue };
            let address = beside(asked, String::from_redis_value_ref(host).unwrap_or_default(), *port);
            let shard = primaries.iter().position(|known| *known == address).unwrap_or_else(|| {
                primaries.push(address);
                primaries.len() - 1
            });
            shard_of
                .extend((*first..=*last).filter_map(|slot| Some((Slot::new(slot.try_into().ok()?)?, shard))));
        }
        let tag = |shard| {
            (0..TAGS_TO_TRY).find(|tag| shard_of.get(&Slot::for_key(tag.to_string())) == Some(&shard))
        };
        Ok(Self { tags: (0..primaries.len()).filter_map(tag).collect(), primaries })
    }
}

/// Another node, reached in the same way as `known`. An empty host means the same one.
pub fn beside(known: &ConnectionAddr, new_host: String, new_port: i64) -> ConnectionAddr {
    let mut address = known.clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } = &mut address {
        *port = new_port.try_into().unwrap_or(*port);
        if !new_host.is_empty() {
            *host = new_host;
        }
    }
    address
}

impl Connection {
    /// Finds the whole cluster if the node is part of one.
    pub async fn open(
        info: ConnectionInfo,
        trust: Option<&TlsCertificates>,
    ) -> Result<(Self, Option<Shards>), RedisFailure> {
        let mut node = to_node(info.clone(), trust).await?;
        match mode_of(&mut node, &info).await?.as_deref() {
            Some("cluster") => {}
            Some("sentinel") => {
                let remedy = "Write --redis-url as redis+sentinel://host:26379,host:26379/name.";
                return Err(RedisFailure::misconfigured("the URL leads to a Sentinel", remedy));
            }
            _ => return Ok((Self::Single(node), None)),
        }
        // Otherwise a lack of this permission would show only while a slot is being moved.
        redis::cmd("ASKING").exec_async(&mut node).await?;
        let shards = Shards::according_to(&mut node, info.addr()).await?;
        if has_tls(info.addr()) {
            // The cluster's client does not say why it cannot connect.
            let announced =
                shards.primaries.iter().map(|address| to_node(info.clone().set_addr(address.clone()), trust));
            let mut failures =
                join_all(announced).await.into_iter().filter_map(|it| it.err().map(RedisFailure::from));
            failures
                .find(|failure| matches!(failure, RedisFailure::Misconfigured { .. }))
                .map_or(Ok(()), Err)?;
        }
        let [shortest, longest] = CLUSTER_RETRY_MILLIS;
        let mut client = ClusterClient::builder([info.clone()])
            .connection_timeout(TIMEOUT)
            .response_timeout(TIMEOUT)
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(shortest)
            .max_retry_wait(longest);
        if let Some(trust) = trust.filter(|_| has_tls(info.addr())) {
            client = client.certs(trust.clone());
        }
        Ok((Self::Cluster(client.build()?.get_async_connection().await?, Arc::default()), Some(shards)))
    }

    pub async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        match self {
            Self::Single(node) => command.query_async(node).await,
            Self::Cluster(cluster, turn) => {
                let beside_others = turn.read().await;
                let answer = command.query_async(cluster).await;
                drop(beside_others);
                match answer {
                    // While a slot moves, the client sends ASKING and the command apart, so another command
                    // can come between them each time. A redirected command has not run.
                    Err(error) if error.redirect_node().is_some() => {
                        let _alone = turn.write().await;
                        command.query_async(cluster).await
                    }
                    answer => answer,
                }
            }
        }
    }

    /// Does without `SCRIPT LOAD`, which a cluster's client sends to every node, also to one that is down.
    pub async fn run<T: FromRedisValue>(
        &mut self,
        script: &Script,
        key: &str,
        add_arguments: impl Fn(&mut Cmd),
    ) -> RedisResult<T> {
        let call = |command, script: &str| {
            let mut call = redis::cmd(command);
            add_arguments(call.arg(script).arg(1).arg(key));
            call
        };
        match self.query(&call("EVALSHA", &script.hash)).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                self.query(&call("EVAL", &script.source)).await
            }
            answer => answer,
        }
    }

    /// What `INFO` says at each primary.
    pub async fn info(&mut self) -> RedisResult<Vec<InfoDict>> {
        let info = redis::cmd("INFO");
        Ok(match self {
            Self::Single(_) => vec![self.query(&info).await?],
            Self::Cluster(..) => {
                self.query::<HashMap<String, InfoDict>>(&info).await?.into_values().collect()
            }
        })
    }
}
