//! Tells the application as much about the subscriber as it should know (TS 33.222 6.5.2).
//!
//! An application's `assert` setting picks the case:
//!
//! | `assert` | The application is told | Clause |
//! |---|---|---|
//! | `none` | No identity | 6.5.2.1, 6.5.2.2 |
//! | `impi` | The private identity | 6.5.2.3 |
//! | `pseudonym`, `btid` | A pseudonym that lasts, or one for each bootstrap | 6.5.2.3 |
//! | `public` | The identities in the USS, or those that the user inserted | 6.5.2.3, 6.5.2.4 |
//!
//! The application can trust these headers because `headers::clean_request` has removed any that
//! the client sent.

use std::borrow::Cow;

use hmac::{Hmac, KeyInit, Mac};
use http::{HeaderMap, HeaderName, HeaderValue};
use memchr::memchr2;
use sha2::Sha256;
use simgate_net::message;
use simgate_proto::identity::Impi;

use super::headers;
use crate::{
    config::{self, Assert},
    naf::{Subscriber, UaRefusal},
};

/// How many octets of the MAC make a pseudonym.
const PSEUDONYM_LENGTH: usize = 16;
/// Room for a usual list of identities, so that it is allocated once.
const LIST_CAPACITY: usize = 256;

/// Headers by which a client says who or where its user is.
const IDENTIFYING_HEADERS: [&str; 5] = [
    "x-3gpp-intended-identity",
    "p-asserted-identity",
    "p-preferred-identity",
    "p-access-network-info",
    "from",
];
/// Any header with one of these in its name is taken to be such a header too.
const IDENTIFYING_WORDS: [&str; 3] = ["imei", "imsi", "msisdn"];

/// What one application is told about its users.
pub(super) struct Assertion {
    kind: Assert,
    transfers_flags: bool,
    /// Keyed with the pseudonym secret and fed the application's name, so that each application
    /// knows a user by a different pseudonym.
    pseudonym_mac: Hmac<Sha256>,
}

/// Whether an application may learn who and where the user is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Privacy {
    Identified,
    Anonymous,
}

impl Assertion {
    pub(super) fn new(app: &config::App, pseudonym_secret: &[u8]) -> anyhow::Result<Self> {
        let name = app.name();
        let pseudonym_mac = Hmac::new_from_slice(pseudonym_secret)?
            .chain_update((name.len() as u32).to_be_bytes())
            .chain_update(name);
        Ok(Self {
            kind: app.assert,
            transfers_flags: app.flags,
            pseudonym_mac,
        })
    }

    pub(super) fn privacy(&self) -> Privacy {
        match self.kind {
            Assert::None | Assert::Pseudonym => Privacy::Anonymous,
            Assert::Impi | Assert::Public | Assert::Btid => Privacy::Identified,
        }
    }

    /// Writes the assertion into a request's headers.
    ///
    /// `inserted` holds the identities that the request named and that passed their checks.
    pub(super) fn apply(
        &self,
        headers: &mut HeaderMap,
        subscriber: &Subscriber,
        inserted: &[Cow<'_, str>],
    ) -> Result<(), UaRefusal> {
        let identity = self.asserted_identity(subscriber, inserted)?;
        if self.privacy() == Privacy::Anonymous {
            withhold_identity(headers);
        }
        if let Some(identity) = identity {
            headers.insert(message::ASSERTED, identity_header_value(identity)?);
        }
        let flags = self.transferred_flags(subscriber);
        if !flags.is_empty() {
            let list = quoted_list(flags.iter().map(u32::to_string));
            message::set(headers, message::FLAGS, list);
        }
        Ok(())
    }

    /// The text of `X-3GPP-Asserted-Identity`, if the application gets one (TS 33.222 6.5.2.3).
    ///
    /// Where the user inserted identities, the public ones are narrowed to those (6.5.2.4).
    fn asserted_identity(
        &self,
        subscriber: &Subscriber,
        inserted: &[Cow<'_, str>],
    ) -> Result<Option<String>, UaRefusal> {
        let impi = || subscriber.impi().ok_or(UaRefusal::NothingToAssert("IMPI"));
        let list = match self.kind {
            Assert::None => return Ok(None),
            Assert::Impi => quoted_list([impi()?.as_str()]),
            Assert::Btid => quoted_list([subscriber.btid().as_str()]),
            Assert::Pseudonym => quoted_list([self.pseudonym(impi()?)]),
            Assert::Public if !inserted.is_empty() => quoted_list(inserted),
            Assert::Public => {
                let all = quoted_list(subscriber.identity_texts());
                if all.is_empty() {
                    return Err(UaRefusal::NothingToAssert("public identity"));
                }
                all
            }
        };
        Ok(Some(list))
    }

    /// The USS's authorisation flags, if the application is to be told them (TS 33.222 6.5.2.3).
    pub(super) fn transferred_flags<'a>(&self, subscriber: &'a Subscriber) -> &'a [u32] {
        if self.transfers_flags {
            subscriber.flags()
        } else {
            &[]
        }
    }

    /// The public identities under which a request reaches the application: those that it named,
    /// or else those asserted.
    pub(super) fn public_identities(
        &self,
        subscriber: &Subscriber,
        inserted: &[Cow<'_, str>],
    ) -> Vec<String> {
        if self.kind == Assert::Public && inserted.is_empty() {
            subscriber.identity_texts().map(String::from).collect()
        } else {
            inserted.iter().map(ToString::to_string).collect()
        }
    }

    /// Applications store these, so the formula can never change.
    fn pseudonym(&self, impi: &Impi) -> String {
        let mut mac = self.pseudonym_mac.clone();
        mac.update(impi.as_str().as_bytes());
        let digest = mac.finalize().into_bytes();
        hex::encode(&digest[..PSEUDONYM_LENGTH])
    }
}

/// Removes the client's own headers that tell of its user, since an application to which the user
/// is anonymous shall get no identity (TS 33.222 6.5.2.2). The `forwarded` module withholds the
/// client's address.
fn withhold_identity(headers: &mut HeaderMap) {
    message::remove_where(headers, identifies_the_user);
}

fn identifies_the_user(name: &HeaderName) -> bool {
    let is_in_name = |word: &&str| name.as_str().contains(word);
    headers::resembles_any(name, &IDENTIFYING_HEADERS) || IDENTIFYING_WORDS.iter().any(is_in_name)
}

/// An identity that cannot be written refuses the request, which must not go on without it.
fn identity_header_value(list: String) -> Result<HeaderValue, UaRefusal> {
    if !list.is_ascii() {
        return Err(UaRefusal::UnassertableIdentity);
    }
    HeaderValue::try_from(list).map_err(|_| UaRefusal::UnassertableIdentity)
}

/// The form of both headers: quoted strings with commas between (TS 24.109 Annex G).
fn quoted_list<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    let mut list = String::with_capacity(LIST_CAPACITY);
    for item in items {
        let item = item.as_ref();
        if !list.is_empty() {
            list.push_str(", ");
        }
        list.push('"');
        let needs_escapes = memchr2(b'"', b'\\', item.as_bytes()).is_some();
        if needs_escapes {
            list.push_str(&item.replace('\\', "\\\\").replace('"', "\\\""));
        } else {
            list.push_str(item);
        }
        list.push('"');
    }
    list
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The figure is from `openssl mac`, over the name's length, the name and the IMPI.
    #[test]
    fn the_pseudonym_formula_is_fixed() {
        let app =
            toml::from_str("host = 'a.example'\npath = '/x/'\nupstream = 'http://b'").unwrap();
        let assertion = Assertion::new(&app, &[7; 32]).unwrap();
        let pseudonym = assertion.pseudonym(&"u@d".parse().unwrap());
        assert_eq!(pseudonym, "e7b1e3b2966df1c099d14d3cb69b8ca5");
    }
}
