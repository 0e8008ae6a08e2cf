//! Traces and metrics for an OpenTelemetry collector. Without one, none of this is started.

mod instruments;
mod spans;

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_otlp::{ExporterBuildError, MetricExporter, RetryPolicy, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::trace::{SdkTracerProvider, SpanExporter as _};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use self::instruments::Instruments;
pub use self::spans::{OpenSpan, Tracer};
use crate::domain::values::Finding;
use crate::outbound::otlp::Collector;
use crate::service::monitoring::Monitor;

const SCOPE: &str = "keyward";

/// How long a stop waits for the last export.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Collectors {
    pub traces: Option<Collector>,
    pub metrics: Option<Collector>,
    /// Whether to read and write W3C's `traceparent`.
    pub propagates: bool,
}

/// What the request path uses.
#[derive(Default)]
pub struct Telemetry {
    pub tracer: Option<Tracer>,
    pub instruments: Option<Instruments>,
}

/// What is flushed at the stop.
#[derive(Default)]
pub struct Providers {
    traces: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
}

pub struct Exporters {
    traces: Option<SpanExporter>,
    metrics: Option<MetricExporter>,
    propagates: bool,
}

impl Collectors {
    pub fn exporters(&self) -> Result<Exporters, ExporterBuildError> {
        self.exporters_with(RetryPolicy::default)
    }

    fn exporters_with(&self, retries: fn() -> RetryPolicy) -> Result<Exporters, ExporterBuildError> {
        let traces = self
            .traces
            .as_ref()
            .map(|to| to.configure(SpanExporter::builder().with_http(), retries()).build());
        let metrics = self
            .metrics
            .as_ref()
            .map(|to| to.configure(MetricExporter::builder().with_http(), retries()).build());
        Ok(Exporters {
            traces: traces.transpose()?,
            metrics: metrics.transpose()?,
            propagates: self.propagates,
        })
    }

    /// Sends each collector an export with nothing in it.
    pub async fn examine(&self) -> Result<Vec<Finding>, ExporterBuildError> {
        let exporters = self.exporters_with(RetryPolicy::disabled)?;
        // The collector keeps the cause of a failure, which the exporters leave out.
        if let Some(exporter) = exporters.traces {
            let _ = exporter.export(Vec::new()).await;
        }
        if let Some(exporter) = exporters.metrics {
            let _ = exporter.export(&ResourceMetrics::default()).await;
        }
        let finding = |signal, collector: &Collector| match collector.last_failure() {
            None => Finding::fine(format!("{} takes {signal}", collector.origin())),
            Some(cause) => Finding::problem(
                format!("{} takes no {signal}: {cause}", collector.origin()),
                "Check OTEL_EXPORTER_OTLP_ENDPOINT, _PROTOCOL and _HEADERS. Port 4317 is usually grpc, and 4318 http/protobuf.",
            ),
        };
        let signals = [("traces", &self.traces), ("metrics", &self.metrics)];
        Ok(signals
            .into_iter()
            .filter_map(|(signal, collector)| Some(finding(signal, collector.as_ref()?)))
            .collect())
    }
}

impl Exporters {
    pub fn start(self, monitor: &Monitor) -> (Telemetry, Providers) {
        if self.traces.is_none() && self.metrics.is_none() {
            return Default::default();
        }
        let resource = resource();
        let traces = self.traces.map(|to| {
            SdkTracerProvider::builder().with_resource(resource.clone()).with_batch_exporter(to).build()
        });
        let metrics = self
            .metrics
            .map(|to| SdkMeterProvider::builder().with_resource(resource).with_periodic_exporter(to).build());
        let telemetry = Telemetry {
            tracer: traces.as_ref().map(|provider| Tracer::new(provider, self.propagates)),
            instruments: metrics.as_ref().map(|provider| Instruments::new(provider, monitor)),
        };
        (telemetry, Providers { traces, metrics })
    }
}

/// The variables win over these defaults.
fn resource() -> Resource {
    let detected = Resource::builder().build();
    let defaults = [
        KeyValue::new("service.name", SCOPE),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        // Without it, the counts of several servers would overwrite each other.
        KeyValue::new("service.instance.id", format!("{:032x}", fastrand::u128(..))),
    ];
    let is_unset = |default: &KeyValue| {
        detected.get(&default.key).is_none_or(|set| set.as_str().starts_with("unknown_service"))
    };
    Resource::builder().with_attributes(defaults.into_iter().filter(is_unset)).build()
}

impl Providers {
    pub async fn flush(self) {
        let traces =
            self.traces.map(|provider| spawn_blocking(move || provider.shutdown_with_timeout(FLUSH_TIMEOUT)));
        let metrics = self
            .metrics
            .map(|provider| spawn_blocking(move || provider.shutdown_with_timeout(FLUSH_TIMEOUT)));
        let _ =
            timeout(FLUSH_TIMEOUT, futures_util::future::join_all(traces.into_iter().chain(metrics))).await;
    }
}
