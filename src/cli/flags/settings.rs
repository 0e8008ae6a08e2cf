//! The settings of `keyward serve`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use clap::Args;
use ipnet::IpNet;
use lettre::message::Mailbox;

use super::config::WithoutEcho;
use super::portal::PortalFlags;
use super::redis::RedisFlags;
use super::storage::StorageFlags;
use crate::cli::{logging, variable};
use crate::domain::apis::{Limit, ScopeLimits, WebOrigin};
use crate::domain::gateway::GatewayDomain;
use crate::domain::tokens::{Algorithm, JwtType, Validity};
use crate::domain::values::{AllowedRange, Issuer, ThrottleLimit, network};
use crate::http::portal::{Assets, Brand};
use crate::http::server::ConnectionLimits;
use crate::http::server::tls::{CertificateFiles, Tls};
use crate::http::telemetry::Collectors;
use crate::http::{self, BodyLimits, Timeouts};
use crate::outbound::smtp::{SmtpServer, SmtpUrl};
use crate::outbound::{self, HeaderOptions};
use crate::service::accounts::mail::Mailer;
use crate::service::background::{Retention, Schedule};
use crate::service::projects::sync;
use crate::service::tokens::TokenPolicy;
use crate::service::{RedisOptions, ServiceOptions};

#[derive(Args)]
pub struct Settings {
    /// The address to listen on. Port 0 takes any free port
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:8080", value_parser = listen_address)]
    pub listen: SocketAddr,
    /// The URL at which clients reach Keyward [default: the listen address]. An https one makes HTTPS required
    #[arg(long, value_name = "URL")]
    pub issuer: Option<Issuer>,
    /// Serve TLS with this PEM certificate chain. It is read again when it changes
    #[arg(long, value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(long, value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Apply this catalog before serving
    #[arg(long, value_name = "FILE")]
    pub apply: Option<PathBuf>,
    /// Publish the Hello API, and print commands to try it with
    #[arg(long)]
    pub demo: bool,
    #[command(flatten)]
    pub storage: StorageFlags,
    /// Addresses or ranges whose X-Forwarded-For, -Proto and -Host are believed
    #[arg(long, value_name = "CIDR,…", value_delimiter = ',', value_parser = network::range)]
    pub trusted_proxies: Vec<IpNet>,
    /// Serve /metrics at this address, to anyone who can reach it
    #[arg(long, value_name = "HOST:PORT", value_parser = listen_address)]
    pub metrics_listen: Option<SocketAddr>,
    #[command(flatten)]
    redis: RedisFlags,
    #[command(flatten)]
    pub log: logging::Options,
    #[command(flatten, next_help_heading = "Tokens")]
    pub signing: SigningFlags,
    #[command(flatten)]
    tokens: TokenFlags,
    #[command(flatten, next_help_heading = "Gateway")]
    pub gateway: GatewayFlags,
    #[command(flatten, next_help_heading = "Providers and portals")]
    sync: SyncFlags,
    #[command(flatten, next_help_heading = "Accounts")]
    accounts: AccountFlags,
    #[command(flatten, next_help_heading = "Portal")]
    pub portal: PortalFlags,
    #[command(flatten, next_help_heading = "Limits")]
    limits: LimitFlags,
}

#[derive(Args)]
pub struct SigningFlags {
    /// RS256, ES256 or EdDSA [default: that of the newest key, and RS256 for the first]
    #[arg(long, value_name = "ALGORITHM")]
    pub signing_algorithm: Option<Algorithm>,
    /// How long a new signing key is published before it signs
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = seconds::<0>)]
    pub key_publish_delay: Duration,
}

#[derive(Args)]
struct TokenFlags {
    /// The typ header of JWTs: at+jwt, or JWT for validators that refuse that
    #[arg(long, value_name = "TYP", default_value = "at+jwt")]
    jwt_typ: JwtType,
    /// Answer invalid_scope instead of leaving out a scope that cannot be granted
    #[arg(long)]
    strict_scopes: bool,
    /// Take only the issuer as the aud of a client's assertion, and not an endpoint's URL
    #[arg(long)]
    strict_assertion_audience: bool,
    /// Shorten any token that would live longer than this
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    max_token_validity: Option<Validity>,
    /// The web origins whose pages may call /token and /revoke, or *
    #[arg(long, value_name = "ORIGIN,…", value_delimiter = ',')]
    token_cors_origins: Vec<WebOrigin>,
    /// How often dead tokens and old usage are deleted
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds::<1>)]
    purge_interval: Duration,
}

#[derive(Args)]
pub struct GatewayFlags {
    /// Open a range that is not public to some accounts' endpoints and key sets: CIDR=role:NAME or CIDR=organization:ID
    #[arg(long, value_name = "RULE,…", value_delimiter = ',')]
    pub allowed_upstreams: Vec<AllowedRange>,
    /// Also serve the API at /gk/<id> at the host <id>.DOMAIN
    #[arg(long, value_name = "DOMAIN")]
    pub gateway_domain: Option<GatewayDomain>,
    /// The time that connecting to one endpoint may take
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds::<1>)]
    upstream_connect_timeout: Duration,
    /// The time that a backend may take to begin its answer, unless its API has an upstream_timeout
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds::<1>)]
    upstream_timeout: Duration,
    /// The time that a proxied answer or WebSocket may be silent
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds::<1>)]
    stream_timeout: Duration,
    /// Keep the letter case of header names in HTTP/1.1, for backends and clients that need it
    #[arg(long)]
    preserve_header_case: bool,
    /// How long usage is kept
    #[arg(long, value_name = "DAYS", default_value = "90", value_parser = days)]
    usage_retention_days: Duration,
}

#[derive(Args)]
struct SyncFlags {
    /// The time that one call to a provider or a portal may take. A list may take six times that
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds::<1>)]
    sync_timeout: Duration,
    /// How often an organization's projects are pulled from its portal
    #[arg(long, value_name = "SECONDS", default_value = "3600", value_parser = seconds::<1>)]
    portal_pull_interval: Duration,
}

#[derive(Args)]
struct AccountFlags {
    /// How long a session lasts
    #[arg(long, value_name = "SECONDS", default_value = "3600", value_parser = seconds::<1>)]
    session_validity: Duration,
    /// Mail password links through this server: smtps://user:password@host, smtp://host:587?tls=required or smtp://host:25
    #[arg(long, value_name = "URL", value_parser = WithoutEcho::<SmtpUrl>::named("the SMTP URL"))]
    smtp_url: Option<SmtpUrl>,
    /// The sender of those mails, such as "Keyward <keyward@example.org>"
    #[arg(long, value_name = "MAILBOX")]
    mail_from: Option<Mailbox>,
    /// How long the audit trail is kept [default: for ever]
    #[arg(long, value_name = "DAYS", value_parser = days)]
    audit_retention_days: Option<Duration>,
}

#[derive(Args)]
struct LimitFlags {
    /// The size of a form's body
    #[arg(long, value_name = "BYTES", default_value = "16384", value_parser = count::<usize>)]
    max_form_bytes: usize,
    /// The size of a JSON body for the management API
    #[arg(long, value_name = "BYTES", default_value = "2097152", value_parser = count::<usize>)]
    max_json_bytes: usize,
    /// The size of an OpenAPI file, and of what is read from a zip of them
    #[arg(long, value_name = "BYTES", default_value = "33554432", value_parser = count::<usize>)]
    max_file_bytes: usize,
    /// The applications, the APIs, and the API keys that an account may make
    #[arg(long, value_name = "N", default_value = "10000", value_parser = count::<u64>)]
    max_per_account: u64,
    /// The gatekeepers in one answer from /apigkadm/public
    #[arg(long, value_name = "N", default_value = "1000", value_parser = count::<u32>)]
    max_public_replies: u32,
    /// The calls to one API's public resources from one address in any minute, unless the API has a public_limit
    #[arg(long, value_name = "N", default_value = "600")]
    max_public_calls: Limit,
    /// The wrong passwords for one account in any minute
    #[arg(long, value_name = "N", default_value = "10", value_parser = count::<usize>)]
    max_wrong_passwords: usize,
    /// The scopes in one request
    #[arg(long, value_name = "N", default_value = "64", value_parser = count::<usize>)]
    max_scopes: usize,
    /// The characters in a requested scope
    #[arg(long, value_name = "N", default_value = "128", value_parser = count::<usize>)]
    max_scope_length: usize,
    /// The live tokens of one key pair
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = count::<u64>)]
    max_live_tokens: u64,
    /// The wrong secrets, and the wrong passwords, from one address in any minute
    #[arg(long, value_name = "N", default_value = "30", value_parser = count::<usize>)]
    max_wrong_secrets: usize,
    /// The connections that are open at once
    #[arg(long, value_name = "N", default_value = "10000", value_parser = count::<usize>)]
    max_connections: usize,
    /// The calls at once on one HTTP/2 connection
    #[arg(long, value_name = "N", default_value = "1000", value_parser = count::<u32>)]
    max_streams: u32,
    /// The header lines of a request, and of a backend's answer
    #[arg(long, value_name = "N", default_value = "100", value_parser = |raw: &str| number::<usize>(raw, 16, 10_000))]
    max_headers: usize,
    /// The time that a request's headers may take to arrive
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds::<1>)]
    header_timeout: Duration,
    /// The time that a request's body may take to arrive. An uploaded file may take six times that
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds::<1>)]
    body_timeout: Duration,
    /// The time for which the rest of a refused upload is read and dropped, so that its sender gets the refusal
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds::<1>)]
    drain_timeout: Duration,
    /// The time that a connection may be idle, or leave an answer unread
    #[arg(long, value_name = "SECONDS", default_value = "75", value_parser = seconds::<1>)]
    idle_timeout: Duration,
    /// The time that requests get to finish after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value = "20", value_parser = seconds::<0>)]
    stop_timeout: Duration,
    /// The time that the caches are trusted while the database is out of reach
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = seconds::<1>)]
    outage_grace: Duration,
}

impl Settings {
    fn token_policy(&self) -> TokenPolicy {
        TokenPolicy {
            jwt_type: self.tokens.jwt_typ,
            strict_scopes: self.tokens.strict_scopes,
            strict_assertion_audience: self.tokens.strict_assertion_audience,
            max_validity: self.tokens.max_token_validity,
            scope_limits: ScopeLimits { count: self.limits.max_scopes, length: self.limits.max_scope_length },
            max_live_tokens: self.limits.max_live_tokens,
            wrong_secrets: per_minute(self.limits.max_wrong_secrets),
        }
    }

    pub fn redis(&self) -> anyhow::Result<Option<RedisOptions>> {
        self.redis.options(&self.storage.trust.authorities()?)
    }

    pub fn schedule(&self) -> Schedule {
        Schedule {
            purge_interval: self.tokens.purge_interval,
            retention: Retention {
                usage: self.gateway.usage_retention_days,
                audit: self.accounts.audit_retention_days,
            },
            outage_grace: self.limits.outage_grace,
        }
    }

    pub fn services(&self, issuer: Issuer) -> anyhow::Result<ServiceOptions> {
        Ok(ServiceOptions {
            issuer,
            reserved_paths: http::OWN_ROUTES,
            allowed_upstreams: self.gateway.allowed_upstreams.clone(),
            redis: self.redis()?,
            tokens: self.token_policy(),
            sync: sync::Options {
                timeout: self.sync.sync_timeout,
                pull_interval: self.sync.portal_pull_interval,
            },
            session_validity: self.accounts.session_validity,
            wrong_passwords: per_minute(self.limits.max_wrong_passwords),
            max_per_account: self.limits.max_per_account,
            max_public_replies: self.limits.max_public_replies,
            max_public_calls: self.limits.max_public_calls,
            upstream_timeout: self.gateway.upstream_timeout,
            max_file_bytes: self.limits.max_file_bytes,
            key_publish_delay: self.signing.key_publish_delay,
            sends_mail: self.accounts.smtp_url.is_some(),
        })
    }

    pub fn outbox(&self, issuer: &Issuer) -> anyhow::Result<Option<Mailer>> {
        let Some(url) = &self.accounts.smtp_url else { return Ok(None) };
        let from = self
            .accounts
            .mail_from
            .clone()
            .context("--smtp-url needs --mail-from, the sender of the mails")?;
        let server = SmtpServer::new(url.clone(), &from, issuer, &self.storage.trust.authorities()?);
        Ok(Some(Mailer::new(server.context("cannot use the SMTP URL")?, from, issuer.clone())))
    }

    pub fn tls(&self) -> anyhow::Result<Option<Tls>> {
        match (self.tls_cert.clone(), self.tls_key.clone()) {
            (Some(chain), Some(key)) => Tls::load(CertificateFiles { chain, key }).map(Some),
            (None, None) => Ok(None),
            _ => anyhow::bail!("--tls-cert and --tls-key go together; both may name one file"),
        }
    }

    pub fn outbound(&self) -> anyhow::Result<Arc<outbound::HttpClient>> {
        Ok(outbound::HttpClient::start(
            self.storage.trust.authorities()?,
            self.gateway.upstream_connect_timeout,
            self.header_options(),
        )
        .into())
    }

    pub fn collectors(&self) -> anyhow::Result<Collectors> {
        super::otel::collectors(&self.storage.trust.authorities()?, self.header_options())
    }

    pub fn http(&self, brand: Brand) -> anyhow::Result<http::Options> {
        let metrics_token = variable("KEYWARD_METRICS_TOKEN")
            .map(|text| text.trim().parse::<http::MetricsToken>())
            .transpose();
        let time = self.limits.body_timeout;
        let body = |bytes, setting, time| BodyLimits { bytes, setting: Some(setting), time };
        Ok(http::Options {
            metrics_token: metrics_token
                .map_err(|reason| anyhow::anyhow!("KEYWARD_METRICS_TOKEN {reason}"))?,
            form_limits: body(self.limits.max_form_bytes, "--max-form-bytes", time),
            json_limits: body(self.limits.max_json_bytes, "--max-json-bytes", time),
            file_limits: body(self.limits.max_file_bytes, "--max-file-bytes", 6 * time),
            trusted_proxies: self.trusted_proxies.clone(),
            gateway_domain: self.gateway.gateway_domain.clone(),
            token_cors_origins: self.tokens.token_cors_origins.iter().cloned().collect(),
            preserve_header_case: self.gateway.preserve_header_case,
            portal: Assets::new(brand),
            timeouts: Timeouts {
                upstream: self.gateway.upstream_timeout,
                request_body: self.limits.idle_timeout,
                idle_stream: self.gateway.stream_timeout,
            },
        })
    }

    pub fn connection_limits(&self) -> ConnectionLimits {
        let LimitFlags { max_connections, header_timeout, drain_timeout, idle_timeout, stop_timeout, .. } =
            self.limits;
        let headers = self.header_options();
        ConnectionLimits {
            max_connections,
            max_streams: self.limits.max_streams,
            headers,
            header_timeout,
            drain_timeout,
            idle_timeout,
            stop_timeout,
        }
    }

    fn header_options(&self) -> HeaderOptions {
        HeaderOptions { max_lines: self.limits.max_headers, preserve_case: self.gateway.preserve_header_case }
    }
}

fn per_minute(failures: usize) -> ThrottleLimit {
    ThrottleLimit { failures, window: Duration::from_mins(1) }
}

fn listen_address(raw: &str) -> Result<SocketAddr, &'static str> {
    let addresses = raw.trim().to_socket_addrs().into_iter().flatten();
    addresses
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or("must be an address and a port, such as 127.0.0.1:8080 or [::]:8080")
}

fn number<T: FromStr>(raw: &str, min: u64, max: u64) -> Result<T, String> {
    let raw = raw.trim();
    let in_range = raw.parse::<u64>().is_ok_and(|number| (min..=max).contains(&number));
    raw.parse().ok().filter(|_| in_range).ok_or_else(|| format!("must be a whole number from {min} to {max}"))
}

fn count<T: FromStr>(raw: &str) -> Result<T, String> {
    number(raw, 1, 1_000_000_000)
}

fn seconds<const MIN: u64>(raw: &str) -> Result<Duration, String> {
    number(raw, MIN, 365 * 24 * 3600).map(Duration::from_secs)
}

fn days(raw: &str) -> Result<Duration, String> {
    number(raw, 1, 36_500).map(|days: u64| Duration::from_hours(days * 24))
}
