//! `keyward serve`.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::{apply, demo};
use crate::cli::flags::settings::Settings;
use crate::domain::values::{Clock, Finding, Issuer, SystemClock};
use crate::formats::catalog::Catalog;
use crate::http::telemetry::Providers;
use crate::http::{self, OWN_ROUTES};
use crate::service::background::Background;
use crate::service::{Activation, ApplyMode, CatalogSource, Operator, Services};

pub async fn run(settings: &Settings) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut told_to_stop = async || tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} };

    allow_many_files();
    let server = tokio::select! {
        server = Server::start(settings, Arc::new(SystemClock)) => server?,
        () = told_to_stop() => return Ok(()),
    };
    if settings.demo {
        demo::print_commands(&server.operator, &server.issuer).await?;
    }
    told_to_stop().await;
    tracing::info!("stopping");
    tokio::select! {
        () = server.stop() => tracing::info!("stopped"),
        () = told_to_stop() => tracing::warn!("stopped at once, on a second signal"),
    }
    Ok(())
}

pub struct Server {
    pub address: SocketAddr,
    issuer: Issuer,
    operator: Operator,
    background: Background,
    providers: Providers,
    serving: Vec<JoinHandle<()>>,
    stop: CancellationToken,
}

impl Server {
    pub async fn start(settings: &Settings, clock: Arc<dyn Clock>) -> anyhow::Result<Self> {
        // Do every step that needs no database first, so that a failure there leaves nothing written.
        let catalog = settings.apply.as_deref().map(apply::read).transpose()?;
        let bind = |address, flag| {
            http::server::bind(address).with_context(|| format!("cannot listen on {address} (see {flag})"))
        };
        let listener = bind(settings.listen, "--listen")?;
        let metrics_listener =
            settings.metrics_listen.map(|address| bind(address, "--metrics-listen")).transpose()?;
        let address = listener.local_addr()?;
        let tls = settings.tls()?;
        let issuer = settings.issuer_at(address, tls.is_some())?;
        for (what, advice) in settings.network_warnings(&issuer, tls.is_some()) {
            tracing::warn!(%issuer, "{what}; {advice}");
        }
        let outbox = settings.outbox(&issuer)?;
        let outbound = settings.outbound()?;
        let service_options = settings.services(issuer.clone())?;
        if let Some(redis) = &service_options.redis {
            let checked = redis.refuse_if_misconfigured().await;
            checked
                .map_err(|failure| anyhow::anyhow!("cannot use Redis: {failure}\n{}", failure.remedy()))?;
        }
        let exporters = settings.collectors()?.exporters().context("cannot use the OTEL_* variables")?;
        let http_options = settings.http(settings.portal.brand()?)?;

        let operator =
            apply::open_or_create(&settings.storage, catalog.as_ref(), settings.demo, clock).await?;
        if let Some(Finding { what, advice, .. }) = operator.obstacle_to_serving().await {
            anyhow::bail!("cannot use the database: {what}\n{}", advice.unwrap_or_default());
        }
        let demo = settings.demo.then(|| Catalog::demo(&operator.demo_password())).transpose()?;
        for (catalog, source) in [(demo, CatalogSource::Demo), (catalog, CatalogSource::File)] {
            if let Some(catalog) = catalog {
                apply_and_log(&operator, &catalog, source).await?;
            }
        }
        let signing = &settings.signing;
        if let Some(key) = operator
            .ensure_signing_key(signing.signing_algorithm, Activation::After(signing.key_publish_delay))
            .await?
        {
            tracing::info!(kid = %key.kid, algorithm = %key.algorithm, signs_from = %key.starts_at(), "made a signing key");
        }

        if !operator.has_admin().await? {
            tracing::warn!(
                "there is no administrator yet; make one with `keyward accounts create USERNAME --admin`"
            );
        }

        let services = Services::start(&operator, outbound.clone(), service_options).await;
        services.gateway.load_other_servers_counts().await?;
        let background = Background::start(&operator, &services, outbox, settings.schedule());
        let (telemetry, providers) = exporters.start(&services.monitor);
        let sites = http::route_tables(services, outbound, http_options, telemetry);
        let stop = CancellationToken::new();
        let limits = settings.connection_limits();
        let mut serving =
            vec![tokio::spawn(http::server::run(listener, tls, sites.public, limits, stop.clone()))];
        if let Some(listener) = metrics_listener {
            tracing::info!(url = %format_args!("http://{}/metrics", listener.local_addr()?), "serving metrics");
            serving.push(tokio::spawn(http::server::run(
                listener,
                None,
                sites.metrics,
                limits,
                stop.clone(),
            )));
        }
        let server = Self { address, issuer, operator, background, providers, serving, stop };
        tracing::info!(address = %server.address, issuer = %server.issuer, version = env!("CARGO_PKG_VERSION"), "listening");
        Ok(server)
    }

    pub async fn stop(self) {
        self.stop.cancel();
        for listener in self.serving {
            let _ = listener.await;
        }
        tokio::join!(self.background.stop(), self.providers.flush());
        self.operator.scrub().await;
        self.operator.close().await;
    }
}

/// Raises the limit on open files, since the usual soft limit of 1,024 is far below `max_connections`.
fn allow_many_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

async fn apply_and_log(operator: &Operator, catalog: &Catalog, source: CatalogSource) -> anyhow::Result<()> {
    let report = operator.apply(catalog, source, ApplyMode::Commit, OWN_ROUTES).await?;
    report.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    for item in &report.items {
        if item.is_drift() {
            tracing::warn!("{item}");
        } else {
            tracing::debug!("{item}");
        }
    }
    if source == CatalogSource::File {
        tracing::info!(file = catalog.file_name, changes = report.changes(), "applied the catalog");
        if !report.generated.is_empty() {
            tracing::info!(
                "generated credentials; `keyward credentials OWNER APPLICATION` shows an application's"
            );
        }
    }
    Ok(())
}
