//! The log of the `simgate` command: one line for each `tracing` event, on standard error.
//!
//! A reader that stops reading must not stop the node. So `serve` has a thread of its own do the
//! writing, and drops lines when too many are waiting.

use std::{
    fmt::{Debug, Write as _},
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use parking_lot::{Condvar, Mutex};
use serde_json::Value;
use simgate_common::text::printable;
use tracing::{
    Level, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{Layer, layer::Context};

use super::mask::Masker;
use crate::config::LogFormat;

/// The octets that may wait for a slow reader. Lines beyond that are dropped and counted.
const LONGEST_BACKLOG: usize = 4 << 20;

/// How long the reader gets at the end of the process.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// The way to standard error. The command makes one, and gives it to its node.
#[derive(Default)]
pub(crate) struct Log {
    pub(super) masker: Arc<Masker>,
    is_json: AtomicBool,
    has_writer_thread: AtomicBool,
    backlog: Mutex<Backlog>,
    backlog_changed: Condvar,
    dropped_lines: AtomicU64,
}

/// What the writer thread has yet to finish.
#[derive(Default)]
struct Backlog {
    lines: Vec<u8>,
    is_writing: bool,
}

impl Log {
    pub(super) fn set_format(&self, format: LogFormat) {
        self.is_json.store(format == LogFormat::Json, Relaxed);
    }

    fn format(&self) -> LogFormat {
        if self.is_json.load(Relaxed) {
            LogFormat::Json
        } else {
            LogFormat::Text
        }
    }

    pub(super) fn dropped_lines(&self) -> u64 {
        self.dropped_lines.load(Relaxed)
    }

    /// From now on only a thread of its own waits for the reader. A file has no reader to wait for.
    pub(crate) fn write_in_background(self: &Arc<Self>) {
        if is_stderr_a_file().unwrap_or(false) {
            return;
        }
        let log = self.clone();
        let thread = std::thread::Builder::new()
            .name("log".into())
            .spawn(move || log.write_backlog());
        self.has_writer_thread.store(thread.is_ok(), Relaxed);
    }

    fn write_backlog(&self) -> ! {
        loop {
            let mut backlog = self.backlog.lock();
            backlog.is_writing = false;
            self.backlog_changed.notify_all();
            self.backlog_changed
                .wait_while(&mut backlog, |backlog| backlog.lines.is_empty());
            let lines = std::mem::take(&mut backlog.lines);
            backlog.is_writing = true;
            drop(backlog);
            let _ = io::stderr().write_all(&lines);
        }
    }

    /// Gives the reader a last moment, and says whether it has taken everything.
    pub(crate) fn flush(&self) -> bool {
        let is_busy = |backlog: &mut Backlog| backlog.is_writing || !backlog.lines.is_empty();
        let wait =
            self.backlog_changed
                .wait_while_for(&mut self.backlog.lock(), is_busy, FLUSH_TIMEOUT);
        !wait.timed_out()
    }

    fn write(&self, line: &str) {
        if !self.has_writer_thread.load(Relaxed) {
            let _ = io::stderr().write_all(line.as_bytes());
            return;
        }
        let mut backlog = self.backlog.lock();
        if backlog.lines.len() > LONGEST_BACKLOG {
            self.dropped_lines.fetch_add(1, Relaxed);
            return;
        }
        backlog.lines.extend_from_slice(line.as_bytes());
        self.backlog_changed.notify_all();
    }
}

fn is_stderr_a_file() -> io::Result<bool> {
    let descriptor = io::stderr().as_fd().try_clone_to_owned()?;
    Ok(File::from(descriptor).metadata()?.is_file())
}

/// Sends `tracing`'s events to a [`Log`].
pub(crate) struct LogLayer(pub Arc<Log>);

impl<S: Subscriber> Layer<S> for LogLayer {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let Self(log) = self;
        let mut line = Line {
            format: log.format(),
            masker: &log.masker,
            message: String::with_capacity(128),
            fields: String::with_capacity(256),
        };
        event.record(&mut line);
        log.write(&line.finish(event.metadata().level()));
    }
}

/// One line, as its fields come in. Writing to a `String` cannot fail.
struct Line<'a> {
    format: LogFormat,
    masker: &'a Masker,
    /// In text the message stands first and has no name. In JSON it is one of the fields.
    message: String,
    fields: String,
}

/// Whether a field's value gets quotation marks in a line of text.
enum Quoting {
    Quoted,
    Bare,
}

impl Line<'_> {
    fn add_text(&mut self, name: &str, text: &str, quoting: Quoting) {
        let text = &*self.masker.text(text);
        if self.format == LogFormat::Json {
            let _ = write!(self.fields, ",\"{name}\":{}", Value::from(text));
        } else if name == "message" {
            self.add_message(text);
        } else {
            let _ = match quoting {
                Quoting::Quoted => write!(self.fields, " {name}={text:?}"),
                Quoting::Bare => write!(self.fields, " {name}={text}"),
            };
        }
    }

    fn add_message(&mut self, text: &str) {
        if text.contains(char::is_control) {
            self.message.push_str(&printable(text));
        } else {
            self.message.push_str(text);
        }
    }

    fn finish(self, level: &Level) -> String {
        let Self {
            message, fields, ..
        } = self;
        let time = jiff::Timestamp::try_from(SystemTime::now()).unwrap_or_default();
        let level = level.as_str();
        match self.format {
            LogFormat::Json => {
                format!("{{\"time\":\"{time:.6}\",\"level\":\"{level}\"{fields}}}\n")
            }
            LogFormat::Text => format!("{time:.6} {level:>5} {message}{fields}\n"),
        }
    }
}

impl Visit for Line<'_> {
    fn record_str(&mut self, field: &Field, text: &str) {
        self.add_text(field.name(), text, Quoting::Quoted);
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        let _ = match self.format {
            LogFormat::Json => write!(self.fields, ",\"{field}\":{number}"),
            LogFormat::Text => write!(self.fields, " {field}={number}"),
        };
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add_text(field.name(), &format!("{value:?}"), Quoting::Bare);
    }
}
