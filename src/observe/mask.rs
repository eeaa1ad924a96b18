//! `mask_identities`: puts a keyed hash in place of whatever may tell who a subscriber is, in the log and in traces.
//!
//! Much of that text comes from clients, who may escape any character. So each word is judged, and hashed, with its
//! escapes undone. When in doubt it is masked.

use std::{
    borrow::Cow,
    ops::Range,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use simgate_proto::kdf::KeyType;

use simgate_common::redact::unescaped;

const PREFIX: &str = "masked-";

/// The fewest digits that are taken for a number or an IMSI with nothing else to go by.
const SHORTEST_NUMBER: usize = 7;

static IS_ON: AtomicBool = AtomicBool::new(false);
static KEY: OnceLock<Hmac<Sha256>> = OnceLock::new();

pub(crate) fn switch(is_on: bool) {
    IS_ON.store(is_on, Relaxed);
}

pub(super) fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

/// With the store's secret, one subscriber has the same mask on every node and after a restart.
pub(crate) fn set_key(secret: &[u8]) {
    if let Ok(mac) = Hmac::new_from_slice(secret) {
        let _ = KEY.set(mac.chain_update(b"\xfflog"));
    }
}

/// The mask of what is known to be an identity.
pub(super) fn of(identity: &str) -> String {
    let hash = KEY
        .get()
        .map(|mac| hex::encode(&mac.clone().chain_update(identity).finalize().into_bytes()[..6]));
    format!("{PREFIX}{}", hash.unwrap_or_default())
}

/// Whether `name` is the mask of `identity`.
pub(super) fn stands_for(name: &str, identity: &str) -> bool {
    name.starts_with(PREFIX) && name == of(identity)
}

fn digits(text: &str) -> usize {
    text.bytes().filter(u8::is_ascii_digit).count()
}

fn holds_number(word: &str) -> bool {
    let is_spacer = |c: char| "-() ".contains(c);
    // Dots count only after a plus, or IP addresses would be taken for numbers.
    let is_international = |rest: &str| {
        let number = rest
            .split(|c: char| !c.is_ascii_digit() && !is_spacer(c) && c != '.')
            .next();
        digits(number.unwrap_or_default()) >= 3
    };
    let is_spaced = |run: &str| {
        let is_date = run
            .trim_matches(is_spacer)
            .split('-')
            .map(str::len)
            .eq([4, 2, 2]);
        run.contains(is_spacer) && digits(run) >= SHORTEST_NUMBER && !is_date
    };
    let has_long_run = |token: &str| {
        let is_ua_identifier = token.len() == 10 && token.starts_with("0100");
        let is_serial_or_hash = token.len() > 20 && token.bytes().all(|b| b.is_ascii_hexdigit());
        let mut runs = token.split(|c: char| !c.is_ascii_digit());
        !is_ua_identifier && !is_serial_or_hash && runs.any(|run| run.len() >= SHORTEST_NUMBER)
    };
    word.split('+').skip(1).any(is_international)
        || word
            .split(|c: char| !c.is_ascii_digit() && !is_spacer(c))
            .any(is_spaced)
        || word
            .split(|c: char| !c.is_ascii_alphanumeric())
            .any(has_long_run)
}

/// An `@` that begins a step of an XCAP selector, or follows `[`, names an attribute. One in a realm names no user.
fn holds_user_at_domain(word: &str) -> bool {
    let mut users = word.match_indices('@').map(|(at, _)| &word[..at]);
    users.any(|user| {
        !user.is_empty() && !user.ends_with(['[', '/']) && KeyType::from_prefix(user).is_none()
    })
}

fn may_identify(word: &str) -> bool {
    let lower = word.to_ascii_lowercase();
    let has_mark = ["tel:", "sip:", "sips:", "users/"]
        .iter()
        .any(|mark| lower.contains(mark));
    has_mark || holds_user_at_domain(word) || holds_number(word)
}

/// Where a B-TID or a TMPI is. It is base64 before its `@`, and a slash there parts no segments.
fn temporary_name(word: &str) -> Option<Range<usize>> {
    let btid = word.find("==@").map(|end| (end + "==".len(), 24));
    let (at, length) = btid.or_else(|| word.find("@tmpi.").map(|at| (at, 32)))?;
    let start = at.checked_sub(length)?;
    let is_base64 = word.as_bytes()[start..at]
        .iter()
        .all(|b| b.is_ascii_alphanumeric() || b"+/=".contains(b));
    let end = word[at..].find('/').map_or(word.len(), |slash| at + slash);
    is_base64.then_some(start..end)
}

/// Appends `piece`, or its mask with the punctuation around it.
fn push(out: &mut String, piece: &str, is_user: bool) {
    let word = piece.trim_start_matches('(');
    let before = &piece[..piece.len() - word.len()];
    let word = word.trim_end_matches([' ', '/', '"', ',', ';', ':', ')']);
    let after = &piece[before.len() + word.len()..];
    let plain = unescaped(word);
    if !word.is_empty() && (is_user || may_identify(&plain)) {
        out.extend([before, &of(&plain), after]);
    } else {
        out.push_str(piece);
    }
}

fn push_path(out: &mut String, path: &str) {
    // In an XCAP path, whatever follows `users` is someone, however short.
    let mut is_user = false;
    for segment in path.split_inclusive('/') {
        push(out, segment, is_user);
        let plain = unescaped(segment);
        let name = plain
            .trim_end_matches('/')
            .split(';')
            .next()
            .unwrap_or_default();
        if !name.is_empty() {
            is_user = name.eq_ignore_ascii_case("users") && segment.ends_with('/');
        }
    }
}

fn masked(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for word in text.split_inclusive([' ', '"']) {
        match temporary_name(word) {
            Some(name) => {
                push_path(&mut out, &word[..name.start]);
                push(&mut out, &word[name.clone()], true);
                push_path(&mut out, &word[name.end..]);
            }
            None => push_path(&mut out, word),
        }
    }
    out
}

/// Replaces each word that may be an IMPI, B-TID, public identity, IMSI or number, if masks are on.
pub(super) fn text(text: &str) -> Cow<'_, str> {
    if is_on() {
        masked(text).into()
    } else {
        text.into()
    }
}

/// One parameter of a Digest header, with the space or scheme before it.
fn digest_parameter(parameter: &str) -> String {
    let Some((start, value)) = parameter.split_once('=') else {
        return masked(parameter);
    };
    let name = start
        .trim_end()
        .rsplit([' ', '\t'])
        .next()
        .unwrap_or_default()
        .to_ascii_lowercase();
    let bare = value.trim().trim_matches('"');
    match name.as_str() {
        "nc" if bare.len() == 8 && bare.bytes().all(|b| b.is_ascii_hexdigit()) => parameter.into(),
        // A nonce on Ub begins with the RAND that the B-TID will be made of.
        "username" | "nonce" if !bare.is_empty() => format!("{}=\"{}\"", masked(start), of(bare)),
        _ => masked(parameter),
    }
}

/// A header's value for a trace, if masks are on. Some hold an identity whatever it looks like.
pub(super) fn header(name: &str, value: String) -> String {
    if !is_on() {
        return value;
    }
    let each =
        |mask: fn(&str) -> String, glue| value.split(',').map(mask).collect::<Vec<_>>().join(glue);
    match name {
        "authorization" | "www-authenticate" | "authentication-info" => each(digest_parameter, ","),
        "content-length" if value.parse::<u32>().is_ok() => value,
        _ if name.starts_with("x-3gpp-") && name.ends_with("identity") => each(
            |item| format!("\"{}\"", of(item.trim().trim_matches('"'))),
            ", ",
        ),
        _ => masked(&value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_is_masked_however_it_is_escaped_or_spaced() {
        set_key(b"key");
        for (written, plain) in [
            ("%2B15550000001", "+15550000001"),
            ("%252B%31%35%35%350000001", "+15550000001"),
            ("%2B1%20555%20000%200001", "+1 555 000 0001"),
            ("+1.555.000.0001", "+1.555.000.0001"),
            ("msisdn-555-000-0001", "msisdn-555-000-0001"),
            ("0015550000001234", "0015550000001234"),
            ("users%2F1001", "users/1001"),
            ("3GPP-bootstrapping;a@b", "3GPP-bootstrapping;a@b"),
            ("%74el%3A%2B1(555)01", "tel:+1(555)01"),
            ("alice%2540example.org", "alice@example.org"),
            ("imsi-001010000000001.xml", "imsi-001010000000001.xml"),
            ("a;user=15550000001;b", "a;user=15550000001;b"),
        ] {
            assert_eq!(
                masked(&format!("GET /x/{written}/y")),
                format!("GET /x/{}/y", of(plain)),
                "{written}"
            );
        }
        for users in ["/users/", "/users//", "/%75sers;a/"] {
            assert_eq!(
                masked(&format!("{users}1001/a")),
                format!("{users}{}/a", of("1001"))
            );
        }
        let btid = "/bc/efghijklmnopqrstuv==@bsf.example.org";
        assert_eq!(
            masked(&format!("as \"{btid}\",")),
            format!("as \"{}\",", of(btid))
        );
        assert_eq!(
            masked(&format!("/keys/{btid}/a")),
            format!("/keys/{}/a", of(btid))
        );
    }

    #[test]
    fn addresses_times_serials_realms_and_selectors_are_not_masked() {
        let line = "192.168.100.200:50000 at 2030-01-31T12:00:00Z, protocol 0100011301 \
                    serial 4f1c9a0b12345678a3b5d6e7f8091a2b in \"3GPP-bootstrapping@xcap.example.org\"";
        for text in [
            line,
            "on 2030-01-31",
            "/~~/simservs/cp:rule%5B@id=%22cfu%22%5D/@active",
        ] {
            assert_eq!(masked(text), text);
        }
    }
}
