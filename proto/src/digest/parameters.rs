//! The `name=value` lists of RFC 9110 11.2.

use std::{borrow::Cow, fmt};

use crate::{ParseError, error::fail};

const SPACE: [char; 2] = [' ', '\t'];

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
    if rest.bytes().any(|b| b.is_ascii_control() && b != b'\t') {
        return fail("a Digest header holds a control character");
    }
    let mut values = [const { None }; N];
    loop {
        rest = rest.trim_start_matches([' ', '\t', ',']);
        if rest.is_empty() {
            return Ok(values);
        }
        let (name, after) = rest.split_once('=').ok_or(ParseError::new("a Digest parameter has no value"))?;
        let name = name.trim_end_matches(SPACE);
        if name.is_empty() || !name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_*.".contains(&b)) {
            return fail("a Digest parameter has a malformed name");
        }
        let (value, after) = value(after.trim_start_matches(SPACE))?;
        rest = after.trim_start_matches(SPACE);
        if !rest.is_empty() && !rest.starts_with(',') {
            return fail("Digest parameters must be separated by commas");
        }
        if let Some(index) = names.iter().position(|known| known.eq_ignore_ascii_case(name))
            && values[index].replace(value).is_some()
        {
            return fail(format!("the Digest parameter {} appears twice", names[index]));
        }
    }
}

fn value(text: &str) -> Result<(Cow<'_, str>, &str), ParseError> {
    let Some(quoted) = text.strip_prefix('"') else {
        let (token, rest) = text.split_at(text.find([',', ' ', '\t', '"']).unwrap_or(text.len()));
        return Ok((token.into(), rest));
    };
    if let Some((plain, rest)) = quoted.split_once('"').filter(|(plain, _)| !plain.contains('\\')) {
        return Ok((plain.into(), rest));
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

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.contains(['"', '\\']) {
            write!(f, "\"{}\"", self.0.replace('\\', "\\\\").replace('"', "\\\""))
        } else {
            write!(f, "\"{}\"", self.0)
        }
    }
}
