//! Reads a path in each way that an application might, so that we never disagree on what was asked.

use std::borrow::Cow;

use http::Method;
use memchr::{memchr, memchr2};
use percent_encoding::percent_decode_str;

use crate::naf::UaRefusal;

pub(super) type Segments<'a> = Vec<Cow<'a, str>>;

/// The distinct readings of a path, with repeated slashes merged.
pub(super) struct Path<'a>(Vec<Segments<'a>>);

/// A segment without its parameters, which servlet containers drop.
pub(super) fn bare(segment: &str) -> &str {
    &segment[..memchr(b';', segment.as_bytes()).unwrap_or(segment.len())]
}

fn has_control(text: &str) -> bool {
    // Without an early exit, this is checked many octets at a time.
    !text
        .bytes()
        .fold(true, |all, byte| all & matches!(byte, b' '..=b'~'))
        && text.contains(char::is_control)
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into()
}

fn split<'a>(path: &'a str, separators: &'a [char]) -> impl Iterator<Item = &'a str> {
    path.split(separators).filter(|segment| !segment.is_empty())
}

impl<'a> Path<'a> {
    pub(super) fn read(method: &Method, path: &'a str) -> Result<Self, UaRefusal> {
        // TRACE would echo our headers to the client.
        if !path.starts_with('/') || method == Method::CONNECT || method == Method::TRACE {
            return Err(UaRefusal::Malformed(
                "CONNECT, TRACE and targets that are no path are not served",
            ));
        }
        let mut readings = Vec::<Segments<'a>>::new();
        if memchr2(b'%', b'\\', path.as_bytes()).is_some() {
            let is_escape = |rest: &str| {
                rest.as_bytes()
                    .get(..2)
                    .is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit))
            };
            if !path.split('%').skip(1).all(is_escape)
                || percent_decode_str(path).decode_utf8().is_err()
            {
                return Err(UaRefusal::Malformed("the path has a broken escape"));
            }
            readings.push(
                split(path, &['/'])
                    .map(|segment| decode(segment).into())
                    .collect(),
            );
            let once = decode(path);
            for text in [&once, &decode(&once)] {
                for separators in [&['/'][..], &['/', '\\']] {
                    readings.push(
                        split(text, separators)
                            .map(|segment| segment.to_owned().into())
                            .collect(),
                    );
                }
            }
            readings.dedup();
        } else {
            readings.push(
                path.split('/')
                    .filter(|segment| !segment.is_empty())
                    .map(Cow::Borrowed)
                    .collect(),
            );
        }
        for segment in readings.iter().flatten() {
            if matches!(bare(segment).trim_end_matches(' '), "." | "..") || has_control(segment) {
                return Err(UaRefusal::Malformed(
                    "the path has a dot segment or a control character",
                ));
            }
        }
        Ok(Self(readings))
    }

    pub(super) fn readings(&self) -> &[Segments<'a>] {
        &self.0
    }

    /// Whether any application might take this for the path's first segment. Some ignore case, and trailing dots
    /// and spaces.
    pub(super) fn may_begin_with(&self, name: &str) -> bool {
        self.0.iter().any(|reading| {
            let first = reading
                .iter()
                .map(|segment| bare(segment))
                .find(|segment| !segment.is_empty());
            first.is_some_and(|first| {
                first
                    .trim_end_matches([' ', '.'])
                    .eq_ignore_ascii_case(name)
            })
        })
    }

    /// The first prefix that fits, which must be the same however the path is read.
    pub(super) fn choose<'p>(
        &self,
        prefixes: impl Iterator<Item = &'p [String]> + Clone,
    ) -> Result<Option<usize>, UaRefusal> {
        let mut choices = self.0.iter().flat_map(|reading| {
            [str::as_ref, bare].map(|view: fn(&str) -> &str| {
                let segments = reading
                    .iter()
                    .map(|segment| view(segment))
                    .filter(|segment| !segment.is_empty());
                prefixes
                    .clone()
                    .position(|prefix| segments.clone().take(prefix.len()).eq(prefix))
            })
        });
        let first = choices.next().flatten();
        if choices.all(|choice| choice == first) {
            return Ok(first);
        }
        Err(UaRefusal::Malformed(
            "the path could be read as two applications'",
        ))
    }
}
