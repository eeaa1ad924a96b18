//! Names for the mistakes behind a wrong digest. A diagnosis is only ever shown to the operator.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use openssl::hash::{MessageDigest, hash};
use parking_lot::Mutex;
use simgate_proto::{
    digest::{Algorithm, Credentials, Exchange, Ha1, Qop},
    identity::Impi,
};
use zeroize::Zeroizing;

use simgate_common::table::{Rate, Table};

const EACH: Rate = Rate {
    burst: 20,
    interval: Duration::from_secs(3),
};
const IN_ALL: Rate = Rate {
    burst: 50,
    interval: Duration::from_millis(100),
};

#[derive(Debug, Clone, serde::Serialize)]
pub(crate) struct Diagnosis {
    pub name: &'static str,
    /// What happened, and the cure.
    pub text: String,
}

impl Diagnosis {
    pub(crate) fn new(name: &'static str, text: impl Into<String>) -> Self {
        Self {
            name,
            text: simgate_common::text::printable(&text.into()),
        }
    }

    pub(crate) fn unanswered() -> Self {
        Self::new(
            "unanswered-challenge",
            "the handset does not answer its challenge, so its card most likely refused AUTN; check that K and OPc \
             (not OP) are the card's, and that the subscriber is set to GBA_U only if the card does it",
        )
    }

    pub(crate) fn logged(self, impi: Option<&Impi>) -> Self {
        tracing::warn!(
            diagnosis = self.name,
            impi = impi.map(Impi::as_str),
            "{}",
            self.text
        );
        self
    }
}

/// Whether there is time for one more. `subject` is whom it is about, so that one cannot use up the turns of all.
pub(crate) fn is_allowed(subject: &str) -> bool {
    static SUBJECTS: LazyLock<Table<Box<str>, Instant>> = LazyLock::new(|| Table::new(4096));
    static ALL: Mutex<Option<Instant>> = Mutex::new(None);
    let (key, now) = (subject.into(), Instant::now());
    let (mut shard, mut all) = (SUBJECTS.lock(&key), ALL.lock());
    let (Ok(own), Ok(shared)) = (
        EACH.take(shard.get(&key, now).copied(), now),
        IN_ALL.take(*all, now),
    ) else {
        return false;
    };
    *all = Some(shared);
    shard.force(key, own, own, now);
    true
}

/// A request whose digest did not verify.
pub(crate) struct Attempt<'a> {
    pub algorithm: Algorithm,
    pub credentials: &'a Credentials<'a>,
    pub exchange: &'a Exchange<'a>,
    pub method: &'a str,
    pub body: &'a [u8],
}

impl Attempt<'_> {
    pub(crate) fn fits_as(&self, username: &str, realm: &str, password: &[u8]) -> bool {
        Ha1::new(self.algorithm, username, realm, password)
            .response(self.exchange, self.method, self.body)
            .matches(&self.credentials.response)
    }

    pub(crate) fn fits(&self, password: &[u8]) -> bool {
        self.fits_as(
            &self.credentials.username,
            &self.credentials.realm,
            password,
        )
    }

    /// Which written form of `secret` was taken as the password.
    pub(crate) fn form_of(&self, secret: &[u8]) -> Option<&'static str> {
        let forms = [
            ("hex", hex::encode(secret)),
            ("hex", hex::encode_upper(secret)),
            ("base64", BASE64_STANDARD.encode(secret)),
        ];
        let mut forms = forms
            .map(|(form, text)| (form, Zeroizing::new(text)))
            .into_iter();
        forms
            .find(|(_, text)| self.fits(text.as_bytes()))
            .map(|(form, _)| form)
            .or(self.fits(secret).then_some("raw"))
    }

    /// Whether the body was treated otherwise than the stated qop says. `setting` is the key that chooses the qop.
    pub(crate) fn body_mistake(&self, password: &[u8], setting: &str) -> Option<Diagnosis> {
        let kind = if self.algorithm == Algorithm::Sha256 {
            MessageDigest::sha256()
        } else {
            MessageDigest::md5()
        };
        let h = |parts: &[&[u8]]| {
            hash(kind, &Zeroizing::new(parts.join(&b':')))
                .map(hex::encode)
                .unwrap_or_default()
                .into_bytes()
        };
        let (
            Credentials {
                username,
                realm,
                response,
                ..
            },
            Exchange {
                nonce,
                nc,
                cnonce,
                qop,
                uri,
            },
        ) = (self.credentials, self.exchange);
        let mut ha1 = Zeroizing::new(h(&[username.as_bytes(), realm.as_bytes(), password]));
        if self.algorithm == Algorithm::Md5Sess {
            ha1 = h(&[&ha1, nonce.as_bytes(), cnonce.as_bytes()]).into();
        }
        let fits = |body: Option<&[u8]>| {
            let body = body.map(|body| h(&[body]));
            let ha2 = h(&Vec::from_iter(
                [self.method.as_bytes(), uri.as_bytes()]
                    .into_iter()
                    .chain(body.as_deref()),
            ));
            let whole = h(&[
                &ha1,
                nonce.as_bytes(),
                nc.as_bytes(),
                cnonce.as_bytes(),
                qop.to_string().as_bytes(),
                &ha2,
            ]);
            whole.eq_ignore_ascii_case(response.as_bytes())
        };
        let (name, fault, cure) = match qop {
            Qop::Auth if fits(Some(self.body)) || fits(Some(b"")) => (
                "body-hashed",
                "hashed the body although it says qop=auth",
                "auth-int",
            ),
            Qop::AuthInt if fits(None) || fits(Some(b"")) => (
                "body-not-hashed",
                "left the body out although it says qop=auth-int",
                "auth",
            ),
            _ => return None,
        };
        Some(Diagnosis::new(
            name,
            format!("the handset {fault}; set {setting} = \"{cure}\""),
        ))
    }
}
