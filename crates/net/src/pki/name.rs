//! Names in certificates and requests: the subject, and the alternative names (RFC 5280 4.2.1.6).

use openssl::{
    error::ErrorStack,
    x509::{X509NameRef, X509Ref},
};
use simgate_common::text::printable;

use super::{
    der::{Der, DerError, tag},
    extensions::{ExtensionError, extension},
};

/// The OID of the extension subjectAltName.
pub const ALTERNATIVE: &str = "2.5.29.17";

/// The tag of an `rfc822Name` in a GeneralName.
const MAILBOX: u8 = tag::primitive(1);
/// The tag of a `uniformResourceIdentifier` in a GeneralName.
const URI: u8 = tag::primitive(6);

/// Why the alternative names could not be read.
#[derive(Debug, thiserror::Error)]
pub enum AlternativeNameError {
    /// One of them is of a kind that cannot name a subscriber.
    #[error("a subjectAltName is neither a URI nor a mailbox")]
    OtherKind,
    /// Their encoding is broken.
    #[error(transparent)]
    Der(#[from] DerError),
    /// The extension that holds them is broken.
    #[error(transparent)]
    Extension(#[from] ExtensionError),
}

/// A distinguished name for people to read, such as `O=Example, CN=Example CA`.
pub fn readable(name: &X509NameRef) -> String {
    let mut entries = Vec::new();
    for entry in name.entries() {
        let key = entry.object().nid().short_name().unwrap_or("?");
        let value = entry.data().to_string().unwrap_or_default();
        entries.push(format!("{key}={value}"));
    }
    printable(&entries.join(", "))
}

/// The values in a distinguished name, without their attributes' types.
pub fn values(name: &X509NameRef) -> Result<Vec<String>, ErrorStack> {
    name.entries()
        .map(|entry| entry.data().to_string())
        .collect()
}

/// The entries of a subjectAltName. Only URIs and mailboxes can name a subscriber, so any other
/// is an error.
pub fn alternatives(value: Option<Der>) -> Result<Vec<String>, AlternativeNameError> {
    let Some(value) = value else {
        return Ok(Vec::new());
    };
    value.children()?.iter().map(uri_or_mailbox).collect()
}

/// The [`alternatives`] of a certificate.
pub fn alternatives_of(certificate: &X509Ref) -> Result<Vec<String>, AlternativeNameError> {
    alternatives(extension(certificate, ALTERNATIVE)?)
}

fn uri_or_mailbox(name: &Der) -> Result<String, AlternativeNameError> {
    if !matches!(name.tag(), URI | MAILBOX) {
        return Err(AlternativeNameError::OtherKind);
    }
    String::from_utf8(name.content()?).map_err(|_| AlternativeNameError::OtherKind)
}

/// A URI as a GeneralName.
pub fn uri(text: &str) -> Der {
    Der::new(URI, text.as_bytes())
}

/// An identity as a GeneralName, if it is a URI or a mailbox in plain ASCII.
pub fn general(identity: &str) -> Option<Der> {
    if !identity.bytes().all(|byte| byte.is_ascii_graphic()) {
        None
    } else if has_scheme(identity) {
        Some(uri(identity))
    } else if identity.contains('@') {
        Some(Der::new(MAILBOX, identity.as_bytes()))
    } else {
        None
    }
}

fn has_scheme(identity: &str) -> bool {
    let Some((scheme, _)) = identity.split_once(':') else {
        return false;
    };
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(is_allowed)
}
