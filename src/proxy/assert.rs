//! Tells the application as much about the subscriber as it should know (TS 33.222 6.5.2).

use std::borrow::Cow;

use hmac::{Hmac, KeyInit, Mac};
use http::{HeaderMap, HeaderValue};
use sha2::Sha256;
use simgate_proto::identity::Impi;

use super::headers;
use crate::{
    config::{self, Assert},
    naf::{Subscriber, UaRefusal},
};
use simgate_net::message;

pub(super) struct Assertion {
    kind: Assert,
    flags: bool,
    /// Keyed with the pseudonym secret and fed the application's name.
    pseudonyms: Hmac<Sha256>,
}

/// TS 24.109 Annex G: a list of quoted strings.
fn quoted<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    let mut list = String::with_capacity(256);
    for item in items {
        let item = item.as_ref();
        list.push_str(if list.is_empty() { "\"" } else { ", \"" });
        match memchr::memchr2(b'"', b'\\', item.as_bytes()).is_some() {
            true => list.push_str(&item.replace('\\', "\\\\").replace('"', "\\\"")),
            false => list.push_str(item),
        }
        list.push('"');
    }
    list
}

impl Assertion {
    pub(super) fn new(app: &config::App, secret: &[u8]) -> anyhow::Result<Self> {
        let name = app.name();
        let pseudonyms = Hmac::new_from_slice(secret)?
            .chain_update((name.len() as u32).to_be_bytes())
            .chain_update(name);
        Ok(Self {
            kind: app.assert,
            flags: app.flags,
            pseudonyms,
        })
    }

    pub(super) fn is_anonymous(&self) -> bool {
        matches!(self.kind, Assert::None | Assert::Pseudonym)
    }

    /// The public identities under which a request reaches the application: those it named, or else those asserted.
    pub(super) fn public_identities(
        &self,
        subscriber: &Subscriber,
        named: &[Cow<'_, str>],
    ) -> Vec<String> {
        match self.kind {
            Assert::Public if named.is_empty() => {
                subscriber.identity_texts().map(String::from).collect()
            }
            _ => named.iter().map(ToString::to_string).collect(),
        }
    }

    /// The flags that the application is told of.
    pub(super) fn flags<'a>(&self, subscriber: &'a Subscriber) -> &'a [u32] {
        if self.flags { subscriber.flags() } else { &[] }
    }

    /// Applications store these, so the formula can never change.
    fn pseudonym(&self, impi: &Impi) -> String {
        hex::encode(
            &self
                .pseudonyms
                .clone()
                .chain_update(impi.as_str())
                .finalize()
                .into_bytes()[..16],
        )
    }

    /// `named` holds the identities that the request named and that passed their checks.
    pub(super) fn apply(
        &self,
        headers: &mut HeaderMap,
        subscriber: &Subscriber,
        named: &[Cow<'_, str>],
    ) -> Result<(), UaRefusal> {
        let impi = || subscriber.impi().ok_or(UaRefusal::NothingToAssert("IMPI"));
        let identity = match self.kind {
            Assert::None => None,
            Assert::Impi => Some(quoted([impi()?.as_str()])),
            Assert::Btid => Some(quoted([subscriber.btid().as_str()])),
            Assert::Pseudonym => Some(quoted([self.pseudonym(impi()?)])),
            Assert::Public if !named.is_empty() => Some(quoted(named)),
            Assert::Public => Some(
                Some(quoted(subscriber.identity_texts()))
                    .filter(|list| !list.is_empty())
                    .ok_or(UaRefusal::NothingToAssert("public identity"))?,
            ),
        };
        if self.is_anonymous() {
            message::remove_where(headers, headers::tells_of_the_user);
        }
        if let Some(identity) = identity {
            let value = Some(identity)
                .filter(|text| text.is_ascii())
                .and_then(|text| HeaderValue::try_from(text).ok());
            headers.insert(
                message::ASSERTED,
                value.ok_or(UaRefusal::UnassertableIdentity)?,
            );
        }
        let flags = self.flags(subscriber);
        if !flags.is_empty() {
            message::set(
                headers,
                message::FLAGS,
                quoted(flags.iter().map(u32::to_string)),
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The figure is from `openssl mac`, over the name's length, the name and the IMPI.
    #[test]
    fn the_pseudonym_formula_is_fixed() {
        let app =
            toml::from_str("host = 'a.example'\npath = '/x/'\nupstream = 'http://b'").unwrap();
        let pseudonym = Assertion::new(&app, &[7; 32])
            .unwrap()
            .pseudonym(&"u@d".parse().unwrap());
        assert_eq!(pseudonym, "e7b1e3b2966df1c099d14d3cb69b8ca5");
    }
}
