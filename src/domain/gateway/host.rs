//! Serving each API at a host name of its own.

use crate::domain::values::{ensure, identifier, text_type};

text_type!(
    /// The API at `/gk/<id>` is also served at the host `<id>.<domain>`.
    GatewayDomain,
    |raw| {
        let domain = identifier(raw, 200, "-.")?.to_ascii_lowercase();
        ensure(!domain.split('.').any(str::is_empty), "must be a domain name, such as gk.example.org")?;
        Ok(domain)
    }
);

impl GatewayDomain {
    /// The part of a `Host` header before the domain. None if the host is not under the domain.
    pub fn subdomain(&self, host: &str) -> Option<String> {
        let host = host.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
        Some(host.strip_suffix(&self.0)?.strip_suffix('.')?.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_in_the_domain_by_whole_labels() {
        let domain: GatewayDomain = "GK.example".parse().unwrap();
        assert_eq!(domain.subdomain("Foo.gk.EXAMPLE.:8443").as_deref(), Some("foo"));
        assert!(
            ["gk.example", "foogk.example", "foo.gk.example.org", "[::1]:80"]
                .iter()
                .all(|host| domain.subdomain(host).is_none())
        );
    }
}
