//! Names in certificates and requests.

use anyhow::{Context, Result};
use openssl::x509::{X509NameRef, X509Ref};

use super::Der;

pub const ALTERNATIVE: &str = "2.5.29.17";
const MAILBOX: u8 = 0x81;
const URI: u8 = 0x86;

/// Such as `O=Example, CN=Example CA`, for people to read.
pub fn readable(name: &X509NameRef) -> String {
    let entries = name.entries().map(|entry| {
        let key = entry.object().nid().short_name().unwrap_or("?");
        format!("{key}={}", entry.data().to_string().unwrap_or_default())
    });
    simgate_common::text::printable(&entries.collect::<Vec<_>>().join(", "))
}

pub fn values(name: &X509NameRef) -> Result<Vec<String>> {
    Ok(name
        .entries()
        .map(|entry| entry.data().to_string())
        .collect::<Result<_, _>>()?)
}

/// The entries of a subjectAltName. Only URIs and mailboxes can name a subscriber, so any other is an error.
pub fn alternatives(value: Option<Der>) -> Result<Vec<String>> {
    let read = |name: Der| {
        let text = [URI, MAILBOX]
            .contains(&name.tag())
            .then(|| name.content())
            .transpose()?;
        text.and_then(|text| String::from_utf8(text).ok())
            .context("a subjectAltName is neither a URI nor a mailbox")
    };
    value
        .map(|value| value.children())
        .transpose()?
        .into_iter()
        .flatten()
        .map(read)
        .collect()
}

pub fn alternatives_of(certificate: &X509Ref) -> Result<Vec<String>> {
    alternatives(super::extension(certificate, ALTERNATIVE)?)
}

pub fn uri(text: &str) -> Der {
    Der::new(URI, text.as_bytes())
}

/// An identity as a GeneralName, if it can be one.
pub fn general(identity: &str) -> Option<Der> {
    let has_scheme = identity.split_once(':').is_some_and(|(scheme, _)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    });
    let tag = if has_scheme {
        Some(URI)
    } else {
        identity.contains('@').then_some(MAILBOX)
    };
    tag.filter(|_| identity.bytes().all(|b| b.is_ascii_graphic()))
        .map(|tag| Der::new(tag, identity.as_bytes()))
}
