//! Tries a wrong digest against the mistakes that clients make on both Ub and Ua.

use base64::{Engine, prelude::BASE64_STANDARD};
use openssl::hash::{MessageDigest, hash};
use simgate_proto::digest::{self, Algorithm, Credentials, Ha1, Qop};
use zeroize::Zeroizing;

use super::diagnosis::Diagnosis;

/// A request whose digest did not verify.
pub(crate) struct Attempt<'a> {
    pub algorithm: Algorithm,
    pub credentials: &'a Credentials<'a>,
    /// The nonces, count, qop and URI in `credentials`.
    pub exchange: &'a digest::Exchange<'a>,
    pub method: &'a str,
    pub body: &'a [u8],
}

/// A way to write a secret as a Digest password.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum PasswordForm {
    Hex,
    Base64,
    Raw,
}

impl Attempt<'_> {
    /// Whether the digest was made from these three, whatever the header names.
    pub(crate) fn fits_as(&self, username: &str, realm: &str, password: &[u8]) -> bool {
        Ha1::new(self.algorithm, username, realm, password)
            .response(self.exchange, self.method, self.body)
            .matches(&self.credentials.response)
    }

    /// Whether the digest was made from this password.
    pub(crate) fn fits(&self, password: &[u8]) -> bool {
        self.fits_as(
            &self.credentials.username,
            &self.credentials.realm,
            password,
        )
    }

    /// Which written form of `secret` was taken as the password.
    pub(crate) fn form_of(&self, secret: &[u8]) -> Option<PasswordForm> {
        let fits_text = |text: String| self.fits(Zeroizing::new(text).as_bytes());
        if fits_text(hex::encode(secret)) || fits_text(hex::encode_upper(secret)) {
            Some(PasswordForm::Hex)
        } else if fits_text(BASE64_STANDARD.encode(secret)) {
            Some(PasswordForm::Base64)
        } else if self.fits(secret) {
            Some(PasswordForm::Raw)
        } else {
            None
        }
    }

    /// Finds out whether the body was treated otherwise than the stated qop says.
    ///
    /// `setting` is the configuration key that chooses the qop.
    pub(crate) fn body_mistake(&self, password: &[u8], setting: &str) -> Option<Diagnosis> {
        let fits = |hashed_body| self.fits_with_body(password, hashed_body);
        match self.exchange.qop {
            Qop::Auth if fits(Some(self.body)) || fits(Some(b"")) => Some(Diagnosis::new(
                "body-hashed",
                format!(
                    "the handset hashed the body although it says qop=auth; \
                     set {setting} = \"auth-int\""
                ),
            )),
            Qop::AuthInt if fits(None) || fits(Some(b"")) => Some(Diagnosis::new(
                "body-not-hashed",
                format!(
                    "the handset left the body out although it says qop=auth-int; \
                     set {setting} = \"auth\""
                ),
            )),
            _ => None,
        }
    }

    /// RFC 7616's formula, with the body's part free of the qop. [`Ha1`] cannot make that mistake.
    fn fits_with_body(&self, password: &[u8], hashed_body: Option<&[u8]>) -> bool {
        let Credentials {
            username,
            realm,
            response,
            ..
        } = self.credentials;
        let digest::Exchange {
            nonce,
            nc,
            cnonce,
            qop,
            uri,
        } = self.exchange;
        let mut ha1 = self.hash(&[username.as_bytes(), realm.as_bytes(), password]);
        if self.algorithm == Algorithm::Md5Sess {
            ha1 = self.hash(&[&ha1, nonce.as_bytes(), cnonce.as_bytes()]);
        }
        let ha2 = match hashed_body {
            Some(body) => self.hash(&[self.method.as_bytes(), uri.as_bytes(), &self.hash(&[body])]),
            None => self.hash(&[self.method.as_bytes(), uri.as_bytes()]),
        };
        let qop = qop.to_string();
        let expected = self.hash(&[
            &ha1,
            nonce.as_bytes(),
            nc.as_bytes(),
            cnonce.as_bytes(),
            qop.as_bytes(),
            &ha2,
        ]);
        expected.eq_ignore_ascii_case(response.as_bytes())
    }

    /// The hash, in hex, of the parts with colons between them.
    fn hash(&self, parts: &[&[u8]]) -> Zeroizing<Vec<u8>> {
        let function = match self.algorithm {
            Algorithm::Sha256 => MessageDigest::sha256(),
            _ => MessageDigest::md5(),
        };
        let input = Zeroizing::new(parts.join(&b':'));
        let output = hash(function, &input).map(hex::encode).unwrap_or_default();
        Zeroizing::new(output.into_bytes())
    }
}
