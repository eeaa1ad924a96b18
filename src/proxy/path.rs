//! Reads a path in each way that an application might, so that the two never disagree on what was
//! asked.
//!
//! The path is forwarded as it came. Servers differ in whether they decode it before or after they
//! split it, whether they decode it twice, and whether a backslash is a separator. So the proxy
//! makes every such reading, and what it decides must hold for them all.

use std::borrow::Cow;

use http::Method;
use memchr::{memchr, memchr2};
use percent_encoding::percent_decode_str;

use crate::naf::UaRefusal;

/// One way to read a path: its decoded segments, with none that is empty.
pub(super) type Reading<'a> = Vec<Cow<'a, str>>;

/// The path of a request, as its distinct readings. Most paths have only one.
pub(super) struct RequestPath<'a> {
    readings: Vec<Reading<'a>>,
}

impl<'a> RequestPath<'a> {
    /// Refuses a path that has a dot segment or a control character in any reading.
    pub(super) fn read(method: &Method, path: &'a str) -> Result<Self, UaRefusal> {
        // TRACE would echo our headers to the client.
        if !path.starts_with('/') || method == Method::CONNECT || method == Method::TRACE {
            return Err(UaRefusal::Malformed(
                "CONNECT, TRACE and targets that are no path are not served",
            ));
        }
        let is_plain = memchr2(b'%', b'\\', path.as_bytes()).is_none();
        let readings = if is_plain {
            vec![split_at_slashes(path).map(Cow::Borrowed).collect()]
        } else if has_broken_escape(path) {
            return Err(UaRefusal::Malformed("the path has a broken escape"));
        } else {
            all_readings(path)
        };
        for segment in readings.iter().flatten() {
            if is_dot_segment(segment) || has_control_character(segment) {
                return Err(UaRefusal::Malformed(
                    "the path has a dot segment or a control character",
                ));
            }
        }
        Ok(Self { readings })
    }

    pub(super) fn readings(&self) -> &[Reading<'a>] {
        &self.readings
    }

    /// Whether any application might take `name` for the path's first segment. Some ignore case,
    /// and trailing dots and spaces.
    pub(super) fn may_begin_with(&self, name: &str) -> bool {
        self.readings
            .iter()
            .filter_map(|reading| segments_without_parameters(reading).next())
            .map(|first| first.trim_end_matches([' ', '.']))
            .any(|first| first.eq_ignore_ascii_case(name))
    }

    /// The index of the first prefix that fits, which must be the same however the path is read.
    pub(super) fn first_matching_prefix<'p>(
        &self,
        prefixes: impl Iterator<Item = &'p [String]> + Clone,
    ) -> Result<Option<usize>, UaRefusal> {
        let mut choices = self.readings.iter().flat_map(|reading| {
            let whole_segments = reading.iter().map(Cow::as_ref);
            [
                find_prefix(whole_segments, prefixes.clone()),
                find_prefix(segments_without_parameters(reading), prefixes.clone()),
            ]
        });
        let first = choices.next().flatten();
        if choices.any(|choice| choice != first) {
            return Err(UaRefusal::Malformed(
                "the path could be read as two applications'",
            ));
        }
        Ok(first)
    }
}

/// A segment without its parameters, which servlet containers drop.
pub(super) fn without_parameters(segment: &str) -> &str {
    match memchr(b';', segment.as_bytes()) {
        Some(end) => &segment[..end],
        None => segment,
    }
}

fn segments_without_parameters<'r>(
    reading: &'r [Cow<'_, str>],
) -> impl Iterator<Item = &'r str> + Clone {
    reading
        .iter()
        .map(|segment| without_parameters(segment))
        .filter(|segment| !segment.is_empty())
}

fn find_prefix<'s, 'p>(
    segments: impl Iterator<Item = &'s str> + Clone,
    mut prefixes: impl Iterator<Item = &'p [String]>,
) -> Option<usize> {
    prefixes.position(|prefix| segments.clone().take(prefix.len()).eq(prefix))
}

/// Repeated slashes count as one.
fn split_at_slashes(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|segment| !segment.is_empty())
}

/// The readings of a path that has an escape or a backslash.
fn all_readings(path: &str) -> Vec<Reading<'static>> {
    let split_then_decoded = split_at_slashes(path).map(decode).map(Cow::Owned);
    let decoded_once = decode(path);
    let decoded_twice = decode(&decoded_once);
    let mut readings = vec![
        split_then_decoded.collect(),
        split_and_copy(&decoded_once, &['/']),
        split_and_copy(&decoded_once, &['/', '\\']),
        split_and_copy(&decoded_twice, &['/']),
        split_and_copy(&decoded_twice, &['/', '\\']),
    ];
    readings.dedup();
    readings
}

fn split_and_copy(path: &str, separators: &[char]) -> Reading<'static> {
    path.split(separators)
        .filter(|segment| !segment.is_empty())
        .map(|segment| Cow::Owned(segment.to_owned()))
        .collect()
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

/// Whether a `%` lacks its two hex digits, or the escapes do not make UTF-8.
fn has_broken_escape(path: &str) -> bool {
    let starts_with_hex_pair = |rest: &str| match rest.as_bytes() {
        [high, low, ..] => high.is_ascii_hexdigit() && low.is_ascii_hexdigit(),
        _ => false,
    };
    let are_complete = path.split('%').skip(1).all(starts_with_hex_pair);
    !are_complete || percent_decode_str(path).decode_utf8().is_err()
}

fn is_dot_segment(segment: &str) -> bool {
    let name = without_parameters(segment).trim_end_matches(' ');
    matches!(name, "." | "..")
}

fn has_control_character(text: &str) -> bool {
    // Unlike `all`, a fold has no early exit, so the compiler checks many octets at a time.
    let is_printable_ascii = text
        .bytes()
        .fold(true, |so_far, byte| so_far & matches!(byte, b' '..=b'~'));
    !is_printable_ascii && text.contains(char::is_control)
}
