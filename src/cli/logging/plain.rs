//! Plain text log lines in tracing-subscriber's format. Its own formatter takes a tenth of a `/check` call.

use std::cell::RefCell;
use std::fmt::{Debug, Write as _};
use std::io::Write as _;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

use super::LogBuffer;
use crate::domain::values::Timestamp;

pub struct Plain(pub(super) Arc<LogBuffer>);

impl<S: Subscriber> Layer<S> for Plain {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line(String::with_capacity(256));
        let level = event.metadata().level().as_str();
        line.push_time();
        line.0.extend([&"      "[level.len()..], level]);
        event.record(&mut line);
        line.0.push('\n');
        let _ = (&*self.0).write(line.0.as_bytes());
    }
}

struct Line(String);

impl Line {
    fn push_time(&mut self) {
        thread_local!(static SECOND: RefCell<(Timestamp, String)> = const { RefCell::new((Timestamp(-1), String::new())) });
        let now = UNIX_EPOCH.elapsed().unwrap_or_default();
        SECOND.with_borrow_mut(|(second, text)| {
            let current = Timestamp(now.as_secs().cast_signed() * 1000);
            if *second != current {
                *second = current;
                *text = current.to_string().replace('Z', ".");
            }
            self.0.extend([
                text.as_str(),
                &itoa::Buffer::new().format(1_000_000 + now.subsec_micros())[1..],
                "Z",
            ]);
        });
    }

    fn push_name(&mut self, field: &Field) {
        match field.name() {
            "message" => self.0.push(' '),
            name => self.0.extend([" ", name, "="]),
        }
    }
}

fn is_plain(text: &str) -> bool {
    text.bytes()
        .fold(true, |is_plain, byte| is_plain & matches!(byte, b' '..=b'~') & !matches!(byte, b'"' | b'\\'))
}

impl Visit for Line {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.push_name(field);
        self.0.push_str(itoa::Buffer::new().format(value));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        if !is_plain(value) {
            return self.record_debug(field, &value);
        }
        self.push_name(field);
        self.0.extend(["\"", value, "\""]);
    }

    /// Escapes control characters, so that a value cannot forge a log line or send terminal commands.
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.push_name(field);
        let start = self.0.len();
        let _ = write!(self.0, "{value:?}");
        if self.0[start..].contains(char::is_control) {
            for c in self.0.split_off(start).chars() {
                if c.is_control() { self.0.extend(c.escape_debug()) } else { self.0.push(c) }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::layer::SubscriberExt;

    use super::*;

    #[test]
    fn an_event_is_one_line_whatever_it_holds() {
        let backlog = Arc::new(LogBuffer::default());
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(Plain(backlog.clone())),
            || {
                tracing::warn!(plain = "a b", quoted = "a\"\n", shown = %"å\n\x1b", status = 200u16, "it went {}", "on\r");
            },
        );
        let text = String::from_utf8(backlog.0.lock().text.clone()).unwrap();
        let (time, rest) = text.split_at(27);
        assert!(time.parse::<Timestamp>().is_ok(), "{time}");
        assert!(time.ends_with('Z'), "{time}");
        assert_eq!(
            rest,
            "  WARN it went on\\r plain=\"a b\" quoted=\"a\\\"\\n\" shown=å\\n\\u{1b} status=200\n"
        );
    }
}
