//! `log.mask_identities`: puts a keyed hash in place of whatever may tell who a subscriber is.
//!
//! Much of the text in the log and in traces comes from clients, who may escape any character. So
//! each word is judged, and hashed, with its escapes undone.

use std::{
    borrow::Cow,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use simgate_common::redact::unescaped;

use super::identifying::{find_temporary_identity, may_identify};

const PREFIX: &str = "masked-";
const HASH_OCTETS: usize = 6;

/// Keeps masks apart from pseudonyms, which are made with the same secret. No IMPI begins so.
const MASK_CONTEXT: &[u8] = b"\xfflog";

/// Masks text while it is enabled, and leaves it alone otherwise.
#[derive(Default)]
pub(super) struct Masker {
    is_enabled: AtomicBool,
    /// Until the store has been opened there is no key, and every mask is the bare prefix.
    key: OnceLock<Hmac<Sha256>>,
}

impl Masker {
    pub(super) fn set_enabled(&self, is_enabled: bool) {
        self.is_enabled.store(is_enabled, Relaxed);
    }

    fn is_enabled(&self) -> bool {
        self.is_enabled.load(Relaxed)
    }

    pub(super) fn set_secret(&self, secret: &[u8]) {
        if let Ok(mac) = Hmac::new_from_slice(secret) {
            let _ = self.key.set(mac.chain_update(MASK_CONTEXT));
        }
    }

    /// Whether `name` is the mask of `identity`.
    pub(super) fn stands_for(&self, name: &str, identity: &str) -> bool {
        name.starts_with(PREFIX) && name == self.mask_of(identity)
    }

    /// Masks what is known to be an identity.
    pub(super) fn identity(&self, identity: &str) -> String {
        if self.is_enabled() {
            self.mask_of(identity)
        } else {
            identity.into()
        }
    }

    /// Masks each word that may be an IMPI, a B-TID, a public identity, an IMSI or a number.
    pub(super) fn text<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if self.is_enabled() {
            self.mask_words(text).into()
        } else {
            text.into()
        }
    }

    /// Masks a header's value. Some headers hold an identity whatever it looks like.
    pub(super) fn header(&self, name: &str, value: String) -> String {
        if !self.is_enabled() {
            return value;
        }
        let items = value.split(',');
        match name {
            "authorization" | "www-authenticate" | "authentication-info" => {
                let parameters = items.map(|item| self.mask_digest_parameter(item));
                Vec::from_iter(parameters).join(",")
            }
            "content-length" if value.parse::<u32>().is_ok() => value,
            _ if name.starts_with("x-3gpp-") && name.ends_with("identity") => {
                let identities = items.map(|item| format!("\"{}\"", self.mask_of(unquoted(item))));
                Vec::from_iter(identities).join(", ")
            }
            _ => self.mask_words(&value),
        }
    }

    fn mask_of(&self, identity: &str) -> String {
        let Some(key) = self.key.get() else {
            return PREFIX.into();
        };
        let hash = key.clone().chain_update(identity).finalize().into_bytes();
        format!("{PREFIX}{}", hex::encode(&hash[..HASH_OCTETS]))
    }

    /// `parameter` is one `name=value`, with the space or the scheme before it.
    fn mask_digest_parameter(&self, parameter: &str) -> String {
        let Some((start, value)) = parameter.split_once('=') else {
            return self.mask_words(parameter);
        };
        let name = start
            .trim_end()
            .rsplit([' ', '\t'])
            .next()
            .unwrap_or_default();
        let value = unquoted(value);
        let is_count = value.len() == 8 && value.bytes().all(|b| b.is_ascii_hexdigit());
        match name.to_ascii_lowercase().as_str() {
            "nc" if is_count => parameter.into(),
            // A nonce on Ub begins with the RAND that the B-TID will be made of.
            "username" | "nonce" if !value.is_empty() => {
                format!("{}=\"{}\"", self.mask_words(start), self.mask_of(value))
            }
            _ => self.mask_words(parameter),
        }
    }

    fn mask_words(&self, text: &str) -> String {
        let mut masked = String::with_capacity(text.len());
        for word in text.split_inclusive([' ', '"']) {
            let Some(identity) = find_temporary_identity(word) else {
                self.push_path(&mut masked, word);
                continue;
            };
            self.push_path(&mut masked, &word[..identity.start]);
            self.push_piece(&mut masked, &word[identity.clone()], |_| true);
            self.push_path(&mut masked, &word[identity.end..]);
        }
        masked
    }

    fn push_path(&self, masked: &mut String, path: &str) {
        // In an XCAP path, whatever follows `users` is someone, however short.
        let mut follows_users = false;
        for segment in path.split_inclusive('/') {
            self.push_piece(masked, segment, |word| follows_users || may_identify(word));
            let plain = unescaped(segment);
            let name = plain
                .trim_end_matches('/')
                .split(';')
                .next()
                .unwrap_or_default();
            if !name.is_empty() {
                follows_users = name.eq_ignore_ascii_case("users") && segment.ends_with('/');
            }
        }
    }

    /// Appends `piece`, or if its word is an identity, its mask with the punctuation around it.
    fn push_piece(&self, masked: &mut String, piece: &str, is_identity: impl Fn(&str) -> bool) {
        let rest = piece.trim_start_matches('(');
        let before = &piece[..piece.len() - rest.len()];
        let word = rest.trim_end_matches([' ', '/', '"', ',', ';', ':', ')']);
        let after = &rest[word.len()..];
        let plain = unescaped(word);
        if !word.is_empty() && is_identity(&plain) {
            masked.extend([before, &self.mask_of(&plain), after]);
        } else {
            masked.push_str(piece);
        }
    }
}

fn unquoted(value: &str) -> &str {
    value.trim().trim_matches('"')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_is_masked_however_it_is_escaped_or_spaced() {
        let masker = Masker::default();
        masker.set_secret(b"key");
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
                masker.mask_words(&format!("GET /x/{written}/y")),
                format!("GET /x/{}/y", masker.mask_of(plain)),
                "{written}"
            );
        }
        for users in ["/users/", "/users//", "/%75sers;a/"] {
            assert_eq!(
                masker.mask_words(&format!("{users}1001/a")),
                format!("{users}{}/a", masker.mask_of("1001"))
            );
        }
        let btid = "/bc/efghijklmnopqrstuv==@bsf.example.org";
        assert_eq!(
            masker.mask_words(&format!("as \"{btid}\",")),
            format!("as \"{}\",", masker.mask_of(btid))
        );
        assert_eq!(
            masker.mask_words(&format!("/keys/{btid}/a")),
            format!("/keys/{}/a", masker.mask_of(btid))
        );
    }

    #[test]
    fn addresses_times_serials_realms_and_selectors_are_not_masked() {
        let line = "192.168.100.200:50000 at 2030-01-31T12:00:00Z, protocol 0100011301 \
                    serial 4f1c9a0b12345678a3b5d6e7f8091a2b in \"3GPP-bootstrapping@xcap.example.org\"";
        let masker = Masker::default();
        for text in [
            line,
            "on 2030-01-31",
            "/~~/simservs/cp:rule%5B@id=%22cfu%22%5D/@active",
        ] {
            assert_eq!(masker.mask_words(text), text);
        }
    }
}
