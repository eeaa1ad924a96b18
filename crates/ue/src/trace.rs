//! Shows the caller what crosses the client's connections, line by line and without secrets.
//!
//! As with curl, a line begins with `>` for what is sent, `<` for what is received, and `*` for a
//! remark.

use http::{HeaderMap, HeaderName, HeaderValue};
use simgate_common::{redact, text};

type LineObserver = Box<dyn Fn(&str) + Send + Sync>;

/// Where the lines go. By default they go nowhere.
#[derive(Default)]
pub(crate) struct WireTrace {
    observer: Option<LineObserver>,
}

impl WireTrace {
    pub(crate) fn new(observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self {
            observer: Some(Box::new(observer)),
        }
    }

    pub(crate) fn line(&self, line: &str) {
        if let Some(observer) = &self.observer {
            observer(&text::printable(&redact::pins(line)));
        }
    }

    pub(crate) fn headers(&self, arrow: char, headers: &HeaderMap) {
        if self.observer.is_none() {
            return;
        }
        for (name, value) in headers {
            self.line(&format!("{arrow} {name}: {}", without_secrets(name, value)));
        }
    }
}

fn without_secrets(name: &HeaderName, value: &HeaderValue) -> String {
    let value = String::from_utf8_lossy(value.as_bytes());
    match name.as_str() {
        "authorization" if value.starts_with("Digest ") => redact::proofs(&value),
        "authentication-info" => redact::proofs(&value),
        "authorization" | "proxy-authorization" | "cookie" | "set-cookie" => "(hidden)".into(),
        _ => value.into(),
    }
}
