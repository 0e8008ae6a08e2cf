//! URLs that users give us.

use std::net::SocketAddr;

use url::{Host, Url};

use super::{Invalid, ensure, label, text_type};

/// An http or https URL that other paths can be appended to. It is kept as typed, except for a trailing
/// slash, because validators compare issuers as exact strings.
pub fn base_url(raw: &str) -> Result<String, Invalid> {
    const EXPECTED: &str = "must be an http or https URL, such as https://api.example.org";
    let text = label(raw, 2000)?;
    let url = Url::parse(&text).map_err(|_| Invalid::new(EXPECTED))?;
    let has_host = text.split_once("://").is_some_and(|(_, rest)| !rest.starts_with('/'));
    ensure(matches!(url.scheme(), "http" | "https") && has_host, EXPECTED)?;
    ensure(url.username().is_empty() && url.password().is_none(), "must not contain a username or password")?;
    ensure(url.query().is_none() && url.fragment().is_none(), "must not have a query or a fragment")?;
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-._~:/[]%@+,=;".contains(c));
    ensure(plain, "must be plain ASCII, with spaces and other special characters percent-encoded")?;
    Ok(text.trim_end_matches('/').to_owned())
}

/// The parts of a URL that has passed [`base_url`].
pub struct UrlParts<'a> {
    /// The scheme, the host and the port.
    pub origin: &'a str,
    /// The host and the port.
    pub authority: &'a str,
    /// Empty, or starts with a slash.
    pub path: &'a str,
}

impl<'a> UrlParts<'a> {
    pub fn of(url: &'a str) -> Self {
        let rest = url.split_once(':').and_then(|(_, rest)| rest.strip_prefix("//")).unwrap_or_default();
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Self { origin: &url[..url.len() - path.len()], authority, path }
    }
}

text_type!(
    /// The URL at which clients reach Keyward, and every token's `iss`.
    Issuer,
    base_url
);

impl Issuer {
    pub fn for_listener(address: SocketAddr, has_tls: bool) -> Self {
        let scheme = if has_tls { "https" } else { "http" };
        if address.ip().is_unspecified() {
            Self(format!("{scheme}://localhost:{}", address.port()))
        } else {
            Self(format!("{scheme}://{address}"))
        }
    }

    /// If true, every request must arrive over HTTPS.
    pub fn is_https(&self) -> bool {
        self.0.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"))
    }

    pub fn is_loopback(&self) -> bool {
        match Url::parse(&self.0).ok().as_ref().and_then(Url::host) {
            Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
            None => false,
        }
    }

    /// `path` starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.0)
    }

    /// Like `url` but without the origin, for links that must work under any host name.
    pub fn path(&self, path: &str) -> String {
        format!("{}{path}", self.path_prefix())
    }

    /// What a proxy in front of Keyward strips from each path. Usually empty.
    pub fn path_prefix(&self) -> &str {
        UrlParts::of(&self.0).path
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_issuer_is_a_plain_base_url() {
        let issuer: Issuer = "https://Auth.example.org:443/keyward/".parse().unwrap();
        assert_eq!(issuer.url("/token"), "https://Auth.example.org:443/keyward/token");
        assert_eq!(issuer.path_prefix(), "/keyward");
        for bad in [
            "example.org",
            "ftp://a",
            "http:a",
            "http:///a",
            "http://u:p@a",
            "http://a?b",
            "http://a#",
            "http://a/\"b",
        ] {
            assert!(bad.parse::<Issuer>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_wildcard_listener_is_called_localhost() {
        let issuer = |address: &str| Issuer::for_listener(address.parse().unwrap(), false).to_string();
        assert_eq!(issuer("0.0.0.0:80"), "http://localhost:80");
        assert_eq!(issuer("[::]:8080"), "http://localhost:8080");
        assert_eq!(issuer("[::1]:8080"), "http://[::1]:8080");
    }
}
