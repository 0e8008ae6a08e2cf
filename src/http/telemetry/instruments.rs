//! The same metrics as `/metrics` has, under names that Prometheus turns into the same ones.

use std::sync::Arc;
use std::time::{Duration, Instant};

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Counter, Histogram, MeterProvider};
use opentelemetry_sdk::metrics::SdkMeterProvider;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::SCOPE;
use crate::domain::values::Choice;
use crate::http::metrics::readings::{Labels, READINGS, Reading, Source};
use crate::http::metrics::{DURATION_HELP, RequestOutcome, Route, SECONDS, UNAVAILABLE_HELP};
use crate::service::monitoring::{Monitor, ServerStatus};

/// The instruments of one export share one status.
const STATUS_LIFE: Duration = Duration::from_millis(100);

pub struct Instruments {
    durations: Histogram<f64>,
    unavailable: Counter<u64>,
}

impl Instruments {
    pub fn new(provider: &SdkMeterProvider, monitor: &Monitor) -> Self {
        let meter = provider.meter(SCOPE);
        let status = Arc::new(StatusReader {
            monitor: monitor.clone(),
            runtime: Handle::current(),
            last: Mutex::default(),
        });
        for Reading { name, help, source } in READINGS {
            let name = format!("{SCOPE}.{name}");
            match *source {
                Source::Counter(read) => {
                    meter
                        .u64_observable_counter(name)
                        .with_description(*help)
                        .with_callback(status.observer(read))
                        .build();
                }
                Source::Gauge(read) => {
                    meter
                        .u64_observable_gauge(name)
                        .with_description(*help)
                        .with_callback(status.observer(read))
                        .build();
                }
                Source::Seconds(read) => {
                    let gauge = meter.f64_observable_gauge(name).with_unit("s");
                    gauge.with_description(*help).with_callback(status.observer(read)).build();
                }
            }
        }
        let durations = meter.f64_histogram(format!("{SCOPE}.request_duration")).with_unit("s");
        let unavailable = meter
            .u64_counter(format!("{SCOPE}.unavailable_answers"))
            .with_description(UNAVAILABLE_HELP)
            .build();
        // So that the series exists before the first 503.
        unavailable.add(0, &[]);
        Self {
            durations: durations.with_description(DURATION_HELP).with_boundaries(SECONDS.into()).build(),
            unavailable,
        }
    }

    pub fn record(&self, route: &Route, outcome: RequestOutcome, time: Duration) {
        if outcome == RequestOutcome::Unavailable {
            self.unavailable.add(1, &[]);
        }
        let labels =
            [KeyValue::new("outcome", outcome.as_str()), KeyValue::new("route", route.name().to_owned())];
        self.durations.record(time.as_secs_f64(), &labels);
    }
}

/// Reads the server's status from the SDK's own thread.
struct StatusReader {
    monitor: Monitor,
    runtime: Handle,
    last: Mutex<Option<(Instant, ServerStatus)>>,
}

impl StatusReader {
    fn observer<T>(
        self: &Arc<Self>,
        read: fn(&ServerStatus) -> Vec<(Labels, T)>,
    ) -> impl Fn(&dyn AsyncInstrument<T>) + use<T> {
        let reader = self.clone();
        move |instrument| {
            let mut last = reader.last.lock();
            last.take_if(|(at, _)| at.elapsed() > STATUS_LIFE);
            let (_, status) = last.get_or_insert_with(|| {
                let status = reader.runtime.block_on(reader.monitor.status());
                (Instant::now(), status)
            });
            for (labels, value) in read(status) {
                instrument.observe(
                    value,
                    &Vec::from_iter(labels.into_iter().map(|(name, value)| KeyValue::new(name, value))),
                );
            }
        }
    }
}
