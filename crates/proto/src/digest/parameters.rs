//! The `name=value` lists of RFC 9110 11.2, in which all three Digest headers are written.
//!
//! Every request's header passes through here. So the text is scanned by octets, since `str`'s
//! patterns decode each character, and a value is borrowed unless it holds an escape.

use std::{borrow::Cow, fmt, str::FromStr};

use memchr::{memchr, memchr2};

use crate::error::{ParseError, fail};

const SPACE: [char; 2] = [' ', '\t'];

/// What follows the scheme, if that is Digest.
pub(super) fn after_scheme(header: &str) -> Result<&str, ParseError> {
    match header.trim_start_matches(SPACE).split_once(SPACE) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("Digest") => Ok(rest),
        _ => fail("the scheme is not Digest"),
    }
}

/// Picks the values of the named parameters from a list, and returns them in the order of `names`.
///
/// The list may have them in any order and case. Others are skipped, and a repeat is an error.
pub(super) fn pick<'a, const N: usize>(
    list: &'a str,
    names: [&'static str; N],
) -> Result<[Option<Cow<'a, str>>; N], ParseError> {
    if has_control_character(list) {
        return fail("a Digest header holds a control character");
    }
    let mut values = [const { None }; N];
    let mut scanner = Scanner { rest: list };
    while scanner.advance_to_parameter() {
        let name = scanner.name()?;
        let value = scanner.value()?;
        scanner.expect_end_of_parameter()?;

        let mut wanted = names.iter();
        let Some(index) = wanted.position(|wanted| wanted.eq_ignore_ascii_case(name)) else {
            continue;
        };
        if values[index].is_some() {
            let name = names[index];
            return fail(format!("the Digest parameter {name} appears twice"));
        }
        values[index] = Some(value);
    }
    Ok(values)
}

/// The value of a parameter that must be there.
pub(super) fn required<'a>(
    name: &str,
    value: Option<Cow<'a, str>>,
) -> Result<Cow<'a, str>, ParseError> {
    value.ok_or_else(|| ParseError::new(format!("the Digest parameter {name} is missing")))
}

/// Parses a value that may be absent. An empty one counts as absent, since some handsets send
/// `algorithm=` with nothing after it.
pub(super) fn parse_optional<T: FromStr>(value: Option<Cow<'_, str>>) -> Result<Option<T>, T::Err> {
    match value {
        Some(text) if !text.is_empty() => text.parse().map(Some),
        _ => Ok(None),
    }
}

/// Whether there is any but a tab. Without an early exit, this is checked many octets at a time.
fn has_control_character(text: &str) -> bool {
    text.bytes().fold(false, |found, b| {
        found | (b.is_ascii_control() & (b != b'\t'))
    })
}

/// Reads a list of parameters from left to right.
struct Scanner<'a> {
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    /// Takes octets for as long as they are wanted.
    fn take_while(&mut self, is_wanted: impl Fn(u8) -> bool) -> &'a str {
        let end = self.rest.bytes().position(|b| !is_wanted(b));
        let (taken, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn skip_space(&mut self) {
        self.take_while(|b| matches!(b, b' ' | b'\t'));
    }

    /// Skips what stands between parameters, and says whether another follows.
    fn advance_to_parameter(&mut self) -> bool {
        self.take_while(|b| matches!(b, b' ' | b'\t' | b','));
        !self.rest.is_empty()
    }

    /// Takes a name and the equals sign after it.
    fn name(&mut self) -> Result<&'a str, ParseError> {
        let start = self.rest;
        let name = self
            .take_while(|b| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'_' | b'*' | b'.'));
        self.skip_space();
        if let Some(rest) = self.rest.strip_prefix('=')
            && !name.is_empty()
        {
            self.rest = rest;
            return Ok(name);
        }
        match memchr(b'=', start.as_bytes()) {
            Some(_) => fail("a Digest parameter has a malformed name"),
            None => fail("a Digest parameter has no value"),
        }
    }

    /// Takes a token or a quoted string.
    fn value(&mut self) -> Result<Cow<'a, str>, ParseError> {
        self.skip_space();
        let Some(quoted) = self.rest.strip_prefix('"') else {
            let token = self.take_while(|b| !matches!(b, b',' | b' ' | b'\t' | b'"'));
            return Ok(token.into());
        };
        // If a quote comes before any backslash, there is nothing to unescape.
        if let Some(end) = memchr2(b'"', b'\\', quoted.as_bytes())
            && quoted.as_bytes()[end] == b'"'
        {
            self.rest = &quoted[end + 1..];
            return Ok(quoted[..end].into());
        }
        self.rest = quoted;
        self.unescape_to_closing_quote().map(Cow::Owned)
    }

    fn unescape_to_closing_quote(&mut self) -> Result<String, ParseError> {
        let mut unescaped = String::new();
        let mut characters = self.rest.chars();
        while let Some(character) = characters.next() {
            match character {
                '"' => {
                    self.rest = characters.as_str();
                    return Ok(unescaped);
                }
                '\\' => {
                    if let Some(escaped) = characters.next() {
                        unescaped.push(escaped);
                    }
                }
                other => unescaped.push(other),
            }
        }
        fail("a Digest parameter lacks its closing quote")
    }

    fn expect_end_of_parameter(&mut self) -> Result<(), ParseError> {
        self.skip_space();
        if !self.rest.is_empty() && !self.rest.starts_with(',') {
            return fail("Digest parameters must be separated by commas");
        }
        Ok(())
    }
}

/// Text as it must stand between the quotes of a quoted string.
pub(super) fn escape(text: &str) -> Cow<'_, str> {
    match memchr2(b'"', b'\\', text.as_bytes()) {
        Some(_) => text.replace('\\', "\\\\").replace('"', "\\\"").into(),
        None => text.into(),
    }
}

/// Text that prints as a quoted string.
pub(super) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", escape(self.0))
    }
}
