//! The `name=value` lists of RFC 9110 11.2.

use std::{borrow::Cow, fmt};

use memchr::{memchr, memchr2};

use crate::{ParseError, error::fail};

const SPACE: [char; 2] = [' ', '\t'];

/// By octets, since every request's header passes here and `str`'s patterns decode each character.
fn skip(text: &str, is_skipped: impl Fn(u8) -> bool) -> (&str, &str) {
    text.split_at(
        text.bytes()
            .position(|b| !is_skipped(b))
            .unwrap_or(text.len()),
    )
}

fn after_space(text: &str) -> &str {
    skip(text, |b| matches!(b, b' ' | b'\t')).1
}

/// What follows the scheme, if that is Digest.
pub(super) fn after_scheme(header: &str) -> Result<&str, ParseError> {
    match header.trim_start_matches(SPACE).split_once(SPACE) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("Digest") => Ok(rest),
        _ => fail("the scheme is not Digest"),
    }
}

/// Picks the named parameters, in any order and case. Others are skipped; a repeat is an error.
pub(super) fn pick<'a, const N: usize>(
    mut rest: &'a str,
    names: [&'static str; N],
) -> Result<[Option<Cow<'a, str>>; N], ParseError> {
    // Without an early exit, this is checked many octets at a time.
    if rest.bytes().fold(false, |found, b| {
        found | (b.is_ascii_control() & (b != b'\t'))
    }) {
        return fail("a Digest header holds a control character");
    }
    let mut values = [const { None }; N];
    loop {
        rest = skip(rest, |b| matches!(b, b' ' | b'\t' | b',')).1;
        if rest.is_empty() {
            return Ok(values);
        }
        let (name, after) = skip(rest, |b| {
            b.is_ascii_alphanumeric() || matches!(b, b'-' | b'_' | b'*' | b'.')
        });
        let Some(after) = after_space(after)
            .strip_prefix('=')
            .filter(|_| !name.is_empty())
        else {
            return fail(match memchr(b'=', rest.as_bytes()) {
                Some(_) => "a Digest parameter has a malformed name",
                None => "a Digest parameter has no value",
            });
        };
        let (value, after) = value(after_space(after))?;
        rest = after_space(after);
        if !rest.is_empty() && !rest.starts_with(',') {
            return fail("Digest parameters must be separated by commas");
        }
        if let Some(index) = names
            .iter()
            .position(|known| known.eq_ignore_ascii_case(name))
            && values[index].replace(value).is_some()
        {
            return fail(format!(
                "the Digest parameter {} appears twice",
                names[index]
            ));
        }
    }
}

fn value(text: &str) -> Result<(Cow<'_, str>, &str), ParseError> {
    let Some(quoted) = text.strip_prefix('"') else {
        let (token, rest) = skip(text, |b| !matches!(b, b',' | b' ' | b'\t' | b'"'));
        return Ok((token.into(), rest));
    };
    if let Some(end) =
        memchr2(b'"', b'\\', quoted.as_bytes()).filter(|end| quoted.as_bytes()[*end] == b'"')
    {
        return Ok((quoted[..end].into(), &quoted[end + 1..]));
    }
    let (mut unescaped, mut characters) = (String::new(), quoted.chars());
    while let Some(character) = characters.next() {
        match character {
            '"' => return Ok((unescaped.into(), characters.as_str())),
            '\\' => unescaped.extend(characters.next()),
            other => unescaped.push(other),
        }
    }
    fail("a Digest parameter lacks its closing quote")
}

/// Prints text as a quoted string.
pub(super) struct Quoted<'a>(pub &'a str);

impl<'a> Quoted<'a> {
    /// What stands between the quotes.
    pub(super) fn inside(&self) -> Cow<'a, str> {
        match memchr2(b'"', b'\\', self.0.as_bytes()) {
            Some(_) => self.0.replace('\\', "\\\\").replace('"', "\\\"").into(),
            None => self.0.into(),
        }
    }
}

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.inside())
    }
}
