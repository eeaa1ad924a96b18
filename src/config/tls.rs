//! `[tls]`, `[[certificate]]`, and the `tls` tables of `[diameter]` and `[nbsp]`.

use std::path::PathBuf;

use serde::Deserialize;

/// The `[tls]` table, which applies to the https listeners.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Tls {
    /// Which versions and cipher suites are accepted.
    pub profile: Profile,
    /// For labs: a file to which the secrets of connections on Ub and Ua are appended.
    pub key_log: Option<PathBuf>,
}

/// A set of TLS versions and cipher suites. Each accepts all that those before it do.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Profile {
    #[default]
    Modern,
    Compatible,
    /// For labs, since it accepts TLS 1.0 and suites without encryption.
    Legacy,
}

/// A certificate and its private key: one `[[certificate]]` table, or `[portal.ca]`.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Certificate {
    /// A PEM file with the certificate, followed by those above it.
    pub chain: PathBuf,
    /// A PEM file with the private key.
    pub key: PathBuf,
}

/// The files for a link on which both sides show a certificate.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MutualTls {
    /// Our certificate, followed by those above it.
    pub chain: PathBuf,
    /// Our private key.
    pub key: PathBuf,
    /// The authorities that vouch for the other side's certificate.
    pub ca: PathBuf,
}
