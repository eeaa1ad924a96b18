//! `[portal]` and the tables below it: the PKI portal of TS 33.221.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use http::Uri;
use serde::Deserialize;
use simgate_net::Origin;
use simgate_proto::{identity::Fqdn, kdf::KeyType};

use super::{
    app::{Auth, default_auth, default_keys},
    tls::Certificate,
    values::{days, duration, host_name, hours, key_types, optional_parsed, parsed, seconds},
};

const DEFAULT_QUOTA: NonZeroU32 = NonZeroU32::new(20).unwrap();

/// The `[portal]` table. The portal is served on the listeners of the proxy.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Portal {
    /// The name that clients use, which no application may have.
    #[serde(deserialize_with = "host_name")]
    pub host: Fqdn,
    /// Where others fetch CRLs and pointers, if the listeners do not show it.
    #[serde(default, deserialize_with = "optional_parsed")]
    pub url: Option<Origin>,
    /// The ways to sign in that it accepts.
    #[serde(default = "default_auth")]
    pub auth: Vec<Auth>,
    /// The kinds of key that it accepts.
    #[serde(default = "default_keys", deserialize_with = "key_types")]
    pub keys: Vec<KeyType>,
    /// Whether `"me"` includes keys from 2G GBA.
    #[serde(default)]
    pub allow_2g: bool,
    /// How long a certificate lasts.
    #[serde(default = "days::<1>", deserialize_with = "duration")]
    pub lifetime: Duration,
    /// The time to a CRL's `nextUpdate`.
    #[serde(default = "hours::<1>", deserialize_with = "duration")]
    pub crl_lifetime: Duration,
    /// How long a record outlasts its certificate.
    #[serde(default = "days::<400>", deserialize_with = "duration")]
    pub keep_records: Duration,
    /// The most certificates for one subscriber in 24 hours.
    #[serde(default = "default_quota")]
    pub quota: NonZeroU32,
    /// Whether a request with no name gets only a pseudonym.
    #[serde(default)]
    pub anonymous: bool,
    /// The operator's own issuing CA. Without it or `cmp`, one is made at the first start.
    pub ca: Option<Certificate>,
    /// An outside CA that issues the certificates.
    pub cmp: Option<Cmp>,
    /// How to check a proof that a key was made on a card.
    pub key_origin: Option<KeyOrigin>,
}

fn default_quota() -> NonZeroU32 {
    DEFAULT_QUOTA
}

/// The `[portal.cmp]` table: an outside CA, which is reached over CMP.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cmp {
    /// Its CMP address.
    #[serde(deserialize_with = "parsed")]
    pub url: Uri,
    /// Its issuing certificate, followed by those above it.
    pub ca: PathBuf,
    /// Our name there, which goes with `secret`.
    pub reference: Option<String>,
    /// A file with the shared secret that protects messages.
    pub secret: Option<PathBuf>,
    /// In place of a shared secret, the certificate with which we sign.
    pub chain: Option<PathBuf>,
    /// The private key of that certificate.
    pub key: Option<PathBuf>,
    /// The certificates that may sign its answers, if not the issuing one.
    pub signer: Option<PathBuf>,
    /// The authorities to trust for an https `url`, in place of the system's.
    pub tls_ca: Option<PathBuf>,
    /// The time allowed for each message.
    #[serde(default = "seconds::<5>", deserialize_with = "duration")]
    pub timeout: Duration,
}

/// The `[portal.key_origin]` table: proofs that a key was made on a card.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct KeyOrigin {
    /// The CA certificates of the card makers.
    pub anchors: PathBuf,
    /// Whether a request without a proof is refused.
    #[serde(default)]
    pub required: bool,
    /// A file with 64 hex digits, from which the cards' authorisation keys are derived.
    pub wim_key: Option<PathBuf>,
}
