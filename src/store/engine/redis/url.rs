//! Where Redis is: at one node's URL, or wherever its Sentinels say.

use std::str::FromStr;

use percent_encoding::percent_decode_str;
use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo};
use url::form_urlencoded;

use crate::domain::values::{Invalid, ensure};

const EXPECTED: &str = "must be redis://:password@host:6379, rediss://… for TLS, redis+unix:///path, \
                        or redis+sentinel://:password@host:26379,host:26379/name";

const SENTINEL_PORT: u16 = 26_379;

/// It may hold a password, so it has no `Debug`.
#[derive(Clone)]
pub struct RedisUrl(pub(super) Location);

#[derive(Clone)]
pub(super) enum Location {
    /// A single server, or any node of a cluster.
    Node(ConnectionInfo),
    Sentinels(Sentinels),
}

#[derive(Clone)]
pub(super) struct Sentinels {
    pub addresses: Vec<ConnectionAddr>,
    /// The name under which they watch the primary.
    pub service: String,
    /// The user, password and database number at the primary.
    pub at_primary: RedisConnectionInfo,
    /// None if the URL has no credentials for the Sentinels themselves.
    pub at_sentinels: Option<RedisConnectionInfo>,
}

impl FromStr for RedisUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        let raw = raw.trim();
        Ok(Self(match raw.split_once("://") {
            Some(("redis+sentinel", rest)) => Location::Sentinels(sentinels("redis", rest)?),
            Some(("rediss+sentinel", rest)) => Location::Sentinels(sentinels("rediss", rest)?),
            _ => Location::Node(node(raw)?),
        }))
    }
}

fn node(url: &str) -> Result<ConnectionInfo, Invalid> {
    let info = url.into_connection_info().map_err(|_| Invalid::new(EXPECTED))?;
    let has_several = info.addr().to_string().contains(',');
    ensure(!has_several, "must name one host; the other nodes of a cluster are found from it")?;
    Ok(info)
}

/// `rest` is `user:password@host:port,host:port/service/database?sentinel_password=…`.
fn sentinels(scheme: &str, rest: &str) -> Result<Sentinels, Invalid> {
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (service, database) = path.split_once('/').unwrap_or((path, ""));
    ensure(!service.is_empty() && !path.contains('@'), EXPECTED)?;
    let mut nodes = Vec::new();
    for host in hosts.split(',') {
        let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
        let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
        nodes.push(node(&format!("{scheme}://{credentials}@{host}{port}/{database}"))?);
    }
    let mut at_sentinels = None::<RedisConnectionInfo>;
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        let so_far = at_sentinels.unwrap_or_default();
        at_sentinels = Some(match &*name {
            "sentinel_username" => so_far.set_username(value),
            "sentinel_password" => so_far.set_password(value),
            _ => {
                return Err(Invalid::new(
                    "may have only the parameters sentinel_username and sentinel_password",
                ));
            }
        });
    }
    Ok(Sentinels {
        addresses: nodes.iter().map(|node| node.addr().clone()).collect(),
        service: percent_decode_str(service).decode_utf8_lossy().into_owned(),
        at_primary: nodes.first().map(|node| node.redis_settings().clone()).unwrap_or_default(),
        at_sentinels,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentinel_url_has_hosts_a_name_and_two_sets_of_credentials() {
        let url = "redis+sentinel://u:p%40@a,b:7,[::1]/my%20main/2?sentinel_password=s";
        let Location::Sentinels(found) = url.parse::<RedisUrl>().unwrap().0 else { unreachable!() };
        let expected = [("a", 26_379), ("b", 7), ("::1", 26_379)]
            .map(|(host, port)| ConnectionAddr::Tcp(host.into(), port));
        assert_eq!((&found.addresses[..], &*found.service), (&expected[..], "my main"));
        let at_primary = &found.at_primary;
        assert_eq!(
            (at_primary.username(), at_primary.password(), at_primary.db()),
            (Some("u"), Some("p@"), 2)
        );
        assert_eq!(found.at_sentinels.unwrap().password(), Some("s"));
        for url in [
            "redis+sentinel://a",
            "redis+sentinel:///name",
            "redis+sentinel://a/n?b=c",
            "redis://a,b",
            "redis://a:1,b:2",
        ] {
            assert!(url.parse::<RedisUrl>().is_err(), "{url}");
        }
    }
}
