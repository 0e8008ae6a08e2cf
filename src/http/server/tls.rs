//! The server's certificate, which is read again whenever its files change.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use arc_swap::ArcSwap;
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{RootCertStore, ServerConfig};
use tokio::task::spawn_blocking;
use tokio_rustls::TlsAcceptor;
use zeroize::Zeroizing;

use crate::crypto::pem;
use crate::domain::values::{Issuer, Text};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct CertificateFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
}

type Contents = [Zeroizing<Vec<u8>>; 2];

impl CertificateFiles {
    fn read(&self) -> anyhow::Result<Contents> {
        let read = |path: &PathBuf| {
            fs::read(path).map(Zeroizing::new).with_context(|| format!("cannot read {}", path.display()))
        };
        Ok([read(&self.chain)?, read(&self.key)?])
    }

    fn parse(&self, [chain, key]: &Contents) -> anyhow::Result<CertifiedKey> {
        let chain_name = self.chain.display();
        let key_name = self.key.display();
        let chain =
            pem::certificates(chain).with_context(|| format!("cannot use {chain_name} (see --tls-cert)"))?;
        let key = pem::private_key(key).with_context(|| format!("cannot use {key_name} (see --tls-key)"))?;
        CertifiedKey::from_der(chain, key, &default_provider()).with_context(|| {
            format!("{key_name} is not a usable key for the first certificate in {chain_name}")
        })
    }
}

#[derive(Debug)]
struct Current(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

pub struct Tls {
    pub(super) acceptor: TlsAcceptor,
    files: CertificateFiles,
    contents: Contents,
    current: Arc<Current>,
}

impl Tls {
    pub fn load(files: CertificateFiles) -> anyhow::Result<Self> {
        let contents = files.read()?;
        let current = Arc::new(Current(ArcSwap::from_pointee(files.parse(&contents)?)));
        let builder = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(current.clone());
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self { acceptor: Arc::new(config).into(), files, contents, current })
    }

    pub fn is_for(&self, issuer: &Issuer) -> bool {
        let check = || {
            let url = url::Url::parse(issuer.as_str()).ok()?;
            let name = ServerName::try_from(url.host_str()?.trim_matches(['[', ']'])).ok()?;
            let current = self.current.0.load();
            verify_server_name(&ParsedCertificate::try_from(current.end_entity_cert().ok()?).ok()?, &name)
                .ok()
        };
        check().is_some()
    }

    /// Checks only the certificate's dates. The verifier checks dates first, so it needs no trusted roots.
    pub fn is_in_date(&self, at: SystemTime) -> bool {
        use rustls::CertificateError::{Expired, ExpiredContext, NotValidYet, NotValidYetContext};
        let current = self.current.0.load();
        let algorithms = default_provider().signature_verification_algorithms.all;
        let at = UnixTime::since_unix_epoch(at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        let verdict = current.end_entity_cert().and_then(ParsedCertificate::try_from).and_then(|own| {
            verify_server_cert_signed_by_trust_anchor(&own, &RootCertStore::empty(), &[], at, algorithms)
        });
        !matches!(
            verdict,
            Err(rustls::Error::InvalidCertificate(
                Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. }
            ))
        )
    }

    /// Reloads a changed certificate until dropped. It compares file contents, since a renewal may swap
    /// symlinks and keep modification times.
    pub(super) async fn follow_renewals(mut self) {
        let mut last_warning = String::new();
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let warning = self.renew().await.err().map(|error| format!("{error:#}")).unwrap_or_default();
            if !warning.is_empty() && warning != last_warning {
                tracing::warn!(cause = warning, "keeping the old TLS certificate");
            }
            last_warning = warning;
        }
    }

    async fn renew(&mut self) -> anyhow::Result<()> {
        let files = self.files.clone();
        let contents = spawn_blocking(move || files.read()).await??;
        if contents != self.contents {
            self.current.0.store(self.files.parse(&contents)?.into());
            self.contents = contents;
            tracing::info!("serving a new TLS certificate");
        }
        Ok(())
    }
}
