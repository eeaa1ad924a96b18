//! What listeners and TLS are told. Nothing here knows of a configuration file.

use std::{num::NonZeroUsize, path::PathBuf, time::Duration};

/// What a listener allows its clients.
#[derive(Debug, Clone)]
pub struct Limits {
    /// The most octets in a request's head.
    pub header_size: usize,
    /// How long a handshake, or a request's head, may take to arrive.
    pub header_timeout: Duration,
    /// How long a body may stand still, in either direction.
    pub stall_timeout: Duration,
    /// How long a connection may rest between requests.
    pub idle_timeout: Duration,
    /// The most connections that may be open.
    pub connections: NonZeroUsize,
    /// The most of them from one address.
    pub connections_per_address: NonZeroUsize,
    /// The most TLS handshakes that may be under way.
    pub handshakes: NonZeroUsize,
}

impl Default for Limits {
    fn default() -> Self {
        let count = |count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        Self {
            header_size: 32 << 10,
            header_timeout: Duration::from_secs(10),
            stall_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(120),
            connections: count(100_000),
            // Carrier NAT puts many handsets behind one address, and they keep connections open.
            connections_per_address: count(10_000),
            handshakes: count(20_000),
        }
    }
}

/// Which TLS versions and suites a server takes. Each profile takes all that those before it do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TlsProfile {
    /// TLS 1.2 and 1.3, with only suites that have ECDHE and authenticated encryption.
    Modern,
    /// Adds suites with CBC, with DHE, and without forward secrecy.
    Compatible,
    /// Adds TLS 1.0 and 1.1, and suites that do not encrypt.
    Legacy,
}

/// The PEM files of one server certificate.
#[derive(Debug, Clone)]
pub struct CertificateFiles {
    /// The certificate, followed by any that lead up to its root.
    pub chain: PathBuf,
    /// Its private key, without a passphrase.
    pub key: PathBuf,
}

/// The PEM files of our certificate, and of the authorities that vouch for the other side's.
#[derive(Debug, Clone)]
pub struct MutualTlsFiles {
    /// The certificate, followed by any that lead up to its root.
    pub chain: PathBuf,
    /// Its private key, without a passphrase.
    pub key: PathBuf,
    /// The authorities that we trust.
    pub ca: PathBuf,
}
