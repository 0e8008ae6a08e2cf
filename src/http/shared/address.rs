//! Where a request comes from.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::extract::FromRequestParts;
use axum::http::header::HOST;
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderMap, HeaderName, HeaderValue};
use ipnet::IpNet;

use super::header_list;
use crate::domain::values::ClientAddress;
use crate::http::App;
use crate::http::server::socket_timeouts::RequestTracker;

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub const FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// The other end of the connection.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    pub is_encrypted: bool,
    pub progress: RequestTracker,
}

fn peer_address(extensions: &Extensions) -> IpAddr {
    extensions.get::<Peer>().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.address)
}

pub fn client_address(extensions: &Extensions, headers: &HeaderMap, trusted_proxies: &[IpNet]) -> IpAddr {
    behind_proxies(peer_address(extensions), headers, trusted_proxies)
}

/// The last item of a forwarding header, if the peer is a trusted proxy. Earlier items may be the client's.
fn from_trusted_proxy<'a>(
    name: HeaderName,
    extensions: &Extensions,
    headers: &'a HeaderMap,
    trusted_proxies: &[IpNet],
) -> Option<&'a [u8]> {
    header_list::items(headers, name)
        .next_back()
        .filter(|_| is_trusted(peer_address(extensions), trusted_proxies))
}

/// A trusted proxy's header takes priority, since its hop may be encrypted where the client's was not.
pub fn came_by_https(extensions: &Extensions, headers: &HeaderMap, trusted_proxies: &[IpNet]) -> bool {
    match from_trusted_proxy(FORWARDED_PROTO, extensions, headers, trusted_proxies) {
        Some(scheme) => scheme.eq_ignore_ascii_case(b"https") || scheme.eq_ignore_ascii_case(b"wss"),
        None => extensions.get::<Peer>().is_some_and(|peer| peer.is_encrypted),
    }
}

/// The `X-Forwarded-*` headers for a backend. Incoming values are used only if a trusted proxy sent them.
pub fn forwarded_headers(
    head: &Parts,
    trusted_proxies: &[IpNet],
) -> impl Iterator<Item = (HeaderName, HeaderValue)> + use<> {
    let is_https = came_by_https(&head.extensions, &head.headers, trusted_proxies);
    // HTTP/2 has the host in the URI.
    let host = from_trusted_proxy(FORWARDED_HOST, &head.extensions, &head.headers, trusted_proxies)
        .or(head.headers.get(HOST).map(HeaderValue::as_bytes))
        .or(head.uri.authority().map(|authority| authority.as_str().as_bytes()));
    let client = client_address(&head.extensions, &head.headers, trusted_proxies);
    let headers = [
        (FORWARDED_FOR, client.to_string().try_into().ok()),
        (FORWARDED_PROTO, Some(HeaderValue::from_static(if is_https { "https" } else { "http" }))),
        (FORWARDED_HOST, host.and_then(|host| HeaderValue::from_bytes(host).ok())),
    ];
    headers.into_iter().filter_map(|(name, value)| Some((name, value?)))
}

/// The client address that a request's failed attempts are counted against.
pub struct SenderAddress(pub ClientAddress);

impl FromRequestParts<App> for SenderAddress {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Infallible> {
        Ok(Self(client_address(&parts.extensions, &parts.headers, &app.options.trusted_proxies).into()))
    }
}

/// Follows `X-Forwarded-For` from the right while the hops are trusted. The client may have forged the rest.
fn behind_proxies(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let mut hops = header_list::items(headers, FORWARDED_FOR).rev();
    let mut address = peer.to_canonical();
    while is_trusted(address, trusted)
        && let Some(hop) = hops.next().and_then(parse_hop)
    {
        address = hop.to_canonical();
    }
    address
}

fn is_trusted(address: IpAddr, trusted: &[IpNet]) -> bool {
    trusted.iter().any(|network| network.contains(&address.to_canonical()))
}

/// Some proxies add the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?;
    hop.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|address| address.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_trusted_hops_are_believed() {
        let trusted = ["192.0.2.0/24".parse().unwrap()];
        let client = |peer: &str, lines: &[&str]| {
            let headers = lines
                .iter()
                .map(|line| ("x-forwarded-for".parse().unwrap(), line.parse().unwrap()))
                .collect();
            behind_proxies(peer.parse().unwrap(), &headers, &trusted).to_string()
        };
        assert_eq!(client("198.51.100.1", &["203.0.113.1"]), "198.51.100.1");
        assert_eq!(client("192.0.2.1", &[]), "192.0.2.1");
        assert_eq!(client("::ffff:192.0.2.1", &["203.0.113.9, 203.0.113.1:4711, 192.0.2.2"]), "203.0.113.1");
        assert_eq!(client("192.0.2.1", &["203.0.113.9", "[2001:db8::1]:80"]), "2001:db8::1");
        assert_eq!(client("192.0.2.1", &["203.0.113.9, unknown"]), "192.0.2.1");
    }
}
