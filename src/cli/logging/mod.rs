//! Logs go to standard error in batches, so that a slow log reader never delays a request.

mod plain;

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use clap::Args;
use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::domain::values::choice_type;

const FLUSH_INTERVAL: Duration = Duration::from_millis(25);
const MAX_BACKLOG: usize = 8 << 20;

choice_type!(Level { Error = "error", Warn = "warn", Info = "info", Debug = "debug" });

choice_type!(Format { Text = "text", Json = "json" });

#[derive(Args, Clone, Copy)]
#[group(skip)]
pub struct Options {
    /// error, warn, info or debug. Each request is logged at info
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log_level: Level,
    /// text or json
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

impl Default for Options {
    fn default() -> Self {
        Self { log_level: Level::Info, log_format: Format::Text }
    }
}

#[derive(Default)]
struct LogBuffer(Mutex<Lines>);

#[derive(Default)]
struct Lines {
    text: Vec<u8>,
    dropped: u64,
}

/// The subscriber writes each line with one call, so a full buffer drops only whole lines.
impl Write for &LogBuffer {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut lines = self.0.lock();
        if lines.text.len() < MAX_BACKLOG {
            lines.text.extend_from_slice(line);
        } else {
            lines.dropped += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A guard that flushes the buffered log lines when it is dropped.
pub struct Log {
    stop: mpsc::Sender<()>,
    stopped: mpsc::Receiver<()>,
}

impl Drop for Log {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        // The wait is limited, so that a pipe that nobody reads cannot keep the process from exiting.
        let _ = self.stopped.recv_timeout(Duration::from_secs(1));
    }
}

pub fn start(options: Options) -> anyhow::Result<Log> {
    let level = match options.log_level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Below warnings, libraries log headers and statements, which may hold secrets.
    let filter = Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("keyward", level);
    // Keyward logs what these report itself, once and with its remedy.
    let filter =
        filter.with_targets(["redis", "rustls", "sqlx_core::pool"].map(|name| (name, LevelFilter::OFF)));
    let backlog = Arc::new(LogBuffer::default());
    let layer = fmt::layer().with_writer(backlog.clone());
    let layer = match options.log_format {
        Format::Text if io::stderr().is_terminal() && super::variable("NO_COLOR").is_none() => {
            layer.with_target(false).boxed()
        }
        Format::Text => plain::Plain(backlog.clone()).boxed(),
        Format::Json => layer.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry().with(filter).with(layer).try_init()?;
    // Log only a panic's location. Its message may quote a secret that was being parsed.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(at = panic.location().map(tracing::field::display), "panicked")
    }));

    let (stop, stopping) = mpsc::channel();
    let (done, stopped) = mpsc::channel();
    thread::Builder::new().name("log".to_owned()).spawn(move || {
        write_batches(&backlog, &stopping);
        drop(done);
    })?;
    Ok(Log { stop, stopped })
}

fn write_batches(backlog: &LogBuffer, stopping: &mpsc::Receiver<()>) {
    let mut batch = Lines::default();
    let mut running = true;
    while running {
        running = stopping.recv_timeout(FLUSH_INTERVAL) == Err(RecvTimeoutError::Timeout);
        std::mem::swap(&mut batch, &mut backlog.0.lock());
        let _ = io::stderr().write_all(&batch.text);
        batch.text.clear();
        if let lines @ 1.. = std::mem::take(&mut batch.dropped) {
            tracing::warn!(lines, "dropped log lines, because standard error is read too slowly");
        }
    }
}
