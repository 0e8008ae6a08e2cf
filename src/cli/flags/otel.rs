//! The standard `OTEL_*` variables that say whether and where to export. The SDK reads the others itself.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use url::Url;

use crate::crypto::trust::Authorities;
use crate::http::telemetry::Collectors;
use crate::outbound::otlp::{Collector, OtlpProtocol};
use crate::outbound::{HeaderOptions, HttpClient};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
struct Signal {
    name: &'static str,
    http_path: &'static str,
    grpc_path: &'static str,
}

const TRACES: Signal = Signal {
    name: "TRACES",
    http_path: "/v1/traces",
    grpc_path: "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
};

const METRICS: Signal = Signal {
    name: "METRICS",
    http_path: "/v1/metrics",
    grpc_path: "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
};

fn variable(name: &str) -> Option<String> {
    crate::cli::variable(name).map(|value| value.trim().to_owned())
}

pub fn collectors(ca_certs: &Authorities, headers: HeaderOptions) -> anyhow::Result<Collectors> {
    let is_disabled = variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"));
    let collector = |signal: Signal| if is_disabled { Ok(None) } else { signal.collector(ca_certs, headers) };
    let is_known = |sampler: &str| {
        matches!(sampler.trim_start_matches("parentbased_"), "always_on" | "always_off" | "traceidratio")
    };
    if variable("OTEL_TRACES_SAMPLER").is_some_and(|sampler| !is_known(&sampler)) {
        tracing::warn!("OTEL_TRACES_SAMPLER is not known, so parentbased_always_on is used");
    }
    let propagators = variable("OTEL_PROPAGATORS");
    Ok(Collectors {
        traces: collector(TRACES)?,
        metrics: collector(METRICS)?,
        propagates: propagators
            .is_none_or(|all| all.split(',').any(|name| name.trim().eq_ignore_ascii_case("tracecontext"))),
    })
}

impl Signal {
    /// The variable's name and value. The signal's own wins over the one for all signals.
    fn option(self, option: &str) -> Option<(String, String)> {
        let names =
            [format!("OTEL_EXPORTER_OTLP_{}_{option}", self.name), format!("OTEL_EXPORTER_OTLP_{option}")];
        names.into_iter().find_map(|name| variable(&name).map(|value| (name, value)))
    }

    fn is_on(self) -> bool {
        let name = format!("OTEL_{}_EXPORTER", self.name);
        let Some(exporters) = variable(&name).map(|list| list.to_ascii_lowercase()) else {
            return self.option("ENDPOINT").is_some();
        };
        let names_otlp = exporters.split(',').any(|exporter| exporter.trim() == "otlp");
        if !names_otlp && exporters != "none" {
            // Not refused, since the variable may be meant for the other programs of a deployment.
            tracing::warn!("{name} is neither otlp nor none, so that signal is not exported");
        }
        names_otlp
    }

    fn collector(self, ca_certs: &Authorities, headers: HeaderOptions) -> anyhow::Result<Option<Collector>> {
        if !self.is_on() {
            return Ok(None);
        }
        if let Some((name, _)) = self.option("CLIENT_CERTIFICATE") {
            bail!("{name} is not supported; export to a local collector that has the certificate");
        }
        let protocol = match self.option("PROTOCOL") {
            Some((name, value)) => value.parse().map_err(|reason| anyhow!("{name} {reason}"))?,
            None => OtlpProtocol::Protobuf,
        };
        let timeout = match self.option("TIMEOUT") {
            Some((name, value)) => {
                value.parse::<u32>().with_context(|| format!("{name} must be milliseconds"))?
            }
            None => 0,
        };
        let timeout = if timeout == 0 { DEFAULT_TIMEOUT } else { Duration::from_millis(timeout.into()) };
        let own = match self.option("CERTIFICATE") {
            Some((name, file)) => {
                Authorities::in_file(Path::new(&file)).with_context(|| format!("cannot use {name}"))?
            }
            None => Authorities::default(),
        };
        let client = HttpClient::start(own.and(ca_certs.clone()), timeout, headers);
        Ok(Some(Collector::new(self.url(protocol)?, protocol, timeout, client)))
    }

    fn url(self, protocol: OtlpProtocol) -> anyhow::Result<Url> {
        let is_grpc = protocol == OtlpProtocol::Grpc;
        let default = if is_grpc { "http://localhost:4317" } else { "http://localhost:4318" };
        let (name, mut text) = self.option("ENDPOINT").unwrap_or_else(|| (String::new(), default.to_owned()));
        if is_grpc && !text.contains("://") {
            let is_insecure =
                self.option("INSECURE").is_some_and(|(_, value)| value.eq_ignore_ascii_case("true"));
            text.insert_str(0, if is_insecure { "http://" } else { "https://" });
        }
        let url = Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let mut url = url.with_context(|| format!("{name} must be an http or https URL"))?;
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "{name} must have no user or password; put them in OTEL_EXPORTER_OTLP_HEADERS"
        );
        if is_grpc {
            url.set_path(self.grpc_path);
        } else if !name.contains(self.name) {
            url.set_path(&[url.path().trim_end_matches('/'), self.http_path].concat());
        }
        Ok(url)
    }
}
