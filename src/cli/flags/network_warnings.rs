//! Whether the issuer, the listen address and TLS fit together.

use std::net::SocketAddr;

use super::settings::Settings;
use crate::domain::values::{Issuer, Text, UrlParts};

/// A problem, and how to fix it.
pub type NetworkWarning = (&'static str, &'static str);

impl Settings {
    pub fn issuer_at(&self, address: SocketAddr, has_tls: bool) -> anyhow::Result<Issuer> {
        let issuer = self.issuer.clone().unwrap_or_else(|| Issuer::for_listener(address, has_tls));
        if let Some(domain) = &self.gateway.gateway_domain {
            anyhow::ensure!(
                domain.subdomain(UrlParts::of(issuer.as_str()).authority).is_none(),
                "the issuer's host is in --gateway-domain, where anyone's API could take its place; use a domain such as gk.{domain}"
            );
        }
        Ok(issuer)
    }

    pub fn network_warnings(
        &self,
        issuer: &Issuer,
        has_tls: bool,
    ) -> impl Iterator<Item = NetworkWarning> + use<> {
        let ip = self.listen.ip().to_canonical();
        let all = [
            (
                self.issuer.is_none() && ip.is_unspecified(),
                (
                    "the issuer is a guess that only holds on this host",
                    "set --issuer to the URL that clients use",
                ),
            ),
            (
                issuer.is_https() && !has_tls && self.trusted_proxies.is_empty(),
                (
                    "an https issuer requires HTTPS, and no request can arrive by it",
                    "set --tls-cert and --tls-key, or --trusted-proxies",
                ),
            ),
            (
                !(issuer.is_https() || issuer.is_loopback() && ip.is_loopback()),
                (
                    "an http issuer is for development on loopback",
                    "without HTTPS, secrets cross the network in the clear, so set an https --issuer",
                ),
            ),
        ];
        all.into_iter().filter_map(|(applies, caution)| applies.then_some(caution))
    }
}
