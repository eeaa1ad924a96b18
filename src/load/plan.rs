//! What a run is to do.

use std::{net::SocketAddr, time::Duration};

use bytes::Bytes;
use http::{HeaderName, Method};
use simgate_proto::{guss::ServiceId, identity::Fqdn, kdf::KeyType};
use zeroize::Zeroizing;

use super::{Dialer, Sims, Template};
use simgate_net::Origin;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Auth {
    /// Digest with the GBA key
    Digest,
    /// The GBA key as a TLS pre-shared key
    Psk,
    /// The browser's token, posted on each connection
    Web,
    /// The client certificate of --cert
    Certificate,
    /// Digest with a wrong key, which must be refused
    WrongDigest,
    /// Plain Digest as --user
    Password,
    /// No authentication
    None,
}

impl Auth {
    pub(crate) fn needs_key(self) -> bool {
        matches!(
            self,
            Self::Digest | Self::Psk | Self::Web | Self::WrongDigest
        )
    }

    /// Whether a connection belongs to the one handset that opened it.
    pub(crate) fn binds_connection(self) -> bool {
        matches!(self, Self::Psk | Self::Web)
    }
}

pub(crate) struct Target {
    pub origin: Origin,
    pub address: SocketAddr,
    pub authority: String,
    pub path: Template,
}

/// The request that each handset repeats.
pub(crate) struct Request {
    pub target: Target,
    pub method: Method,
    pub headers: Vec<(HeaderName, Template)>,
    pub body: Bytes,
    pub expected: Option<Vec<u8>>,
}

pub(crate) struct ZnPlan {
    pub address: SocketAddr,
    /// Our Origin-Host.
    pub peer: Fqdn,
    /// The name for which keys are asked.
    pub host: Fqdn,
    pub service: Option<ServiceId>,
}

pub(crate) enum Work {
    /// Bootstraps alone.
    Ub,
    Ua(Box<Request>),
    Zn(ZnPlan),
}

pub(crate) struct Plan {
    pub sims: Sims,
    pub bsf: Option<Target>,
    pub work: Work,
    pub auth: Auth,
    /// `None` for each SIM's usual one.
    pub key_type: Option<KeyType>,
    pub user: String,
    pub password: Zeroizing<String>,
    pub dialer: Dialer,
    /// Of every 100 operations.
    pub bootstraps: u64,
    pub rate: Option<u32>,
    pub duration: Option<Duration>,
    pub count: Option<u64>,
    pub connections: usize,
    /// On each connection, under HTTP/2.
    pub streams: Option<usize>,
    pub reconnect: bool,
    pub hold: Option<Duration>,
    pub timeout: Duration,
}

impl Plan {
    /// How many operations can be under way at once.
    pub(crate) fn workers(&self) -> usize {
        self.connections * self.streams.unwrap_or(1)
    }
}
