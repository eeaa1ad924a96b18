//! The log: one line for each event, as text or JSON, on standard error.

use std::{
    fmt::{Debug, Write as _},
    io::Write,
    os::fd::AsFd,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant, SystemTime},
};

use parking_lot::{Condvar, Mutex};
use serde_json::Value;
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{Layer, layer::Context};

use super::{mask, metrics};
use crate::config;

/// What may wait for a slow reader. Lines beyond it are dropped and counted.
const BACKLOG: usize = 4 << 20;

static IS_JSON: AtomicBool = AtomicBool::new(false);
static ACCESS: AtomicBool = AtomicBool::new(false);
static IS_QUEUED: AtomicBool = AtomicBool::new(false);
/// What has yet to be written, and whether a write is under way.
static QUEUE: Mutex<(Vec<u8>, bool)> = Mutex::new((Vec::new(), false));
static CHANGED: Condvar = Condvar::new();

pub(crate) fn configure(log: &config::Log) {
    IS_JSON.store(log.format == config::LogFormat::Json, Relaxed);
    mask::switch(log.mask_identities);
    ACCESS.store(log.access, Relaxed);
}

pub(super) fn logs_access() -> bool {
    ACCESS.load(Relaxed)
}

/// From now on a thread of its own waits for the reader. A file has no reader to wait for.
pub(crate) fn detach() {
    let target = std::io::stderr()
        .as_fd()
        .try_clone_to_owned()
        .map(std::fs::File::from);
    let write = || loop {
        let mut queue = QUEUE.lock();
        queue.1 = false;
        CHANGED.notify_all();
        CHANGED.wait_while(&mut queue, |(lines, _)| lines.is_empty());
        let (lines, _) = std::mem::replace(&mut *queue, (Vec::new(), true));
        drop(queue);
        let _ = std::io::stderr().write_all(&lines);
    };
    if !target
        .and_then(|file| file.metadata())
        .is_ok_and(|file| file.is_file())
    {
        IS_QUEUED.store(
            std::thread::Builder::new()
                .name("log".into())
                .spawn(write)
                .is_ok(),
            Relaxed,
        );
    }
}

/// Gives the reader a last second, and says whether it has taken everything.
pub(crate) fn flush() -> bool {
    let is_busy = |(lines, is_writing): &mut (Vec<u8>, bool)| *is_writing || !lines.is_empty();
    !CHANGED
        .wait_while_until(
            &mut QUEUE.lock(),
            is_busy,
            Instant::now() + Duration::from_secs(1),
        )
        .timed_out()
}

fn emit(line: &str) {
    if !IS_QUEUED.load(Relaxed) {
        let _ = std::io::stderr().write_all(line.as_bytes());
        return;
    }
    let mut queue = QUEUE.lock();
    if queue.0.len() > BACKLOG {
        return metrics::DROPPED_LINES.add();
    }
    queue.0.extend_from_slice(line.as_bytes());
    CHANGED.notify_all();
}

struct Line {
    is_json: bool,
    message: String,
    fields: String,
}

impl Line {
    fn add(&mut self, name: &str, text: &str, is_quoted: bool) {
        let text = &*mask::text(text);
        let _ = match (self.is_json, name) {
            (true, _) => write!(self.fields, ",\"{name}\":{}", Value::from(text)),
            (false, "message") if text.contains(char::is_control) => self
                .message
                .write_str(&simgate_common::text::printable(text)),
            (false, "message") => self.message.write_str(text),
            (false, _) if is_quoted => write!(self.fields, " {name}={text:?}"),
            (false, _) => write!(self.fields, " {name}={text}"),
        };
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, text: &str) {
        self.add(field.name(), text, true);
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        let _ = if self.is_json {
            write!(self.fields, ",\"{field}\":{number}")
        } else {
            write!(self.fields, " {field}={number}")
        };
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field.name(), &format!("{value:?}"), false);
    }
}

pub(crate) struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line {
            is_json: IS_JSON.load(Relaxed),
            message: String::with_capacity(128),
            fields: String::with_capacity(256),
        };
        event.record(&mut line);
        let (time, level) = (
            jiff::Timestamp::try_from(SystemTime::now()).unwrap_or_default(),
            event.metadata().level().as_str(),
        );
        emit(&match line.is_json {
            true => format!(
                "{{\"time\":\"{time:.6}\",\"level\":\"{level}\"{}}}\n",
                line.fields
            ),
            false => format!("{time:.6} {level:>5} {}{}\n", line.message, line.fields),
        });
    }
}
