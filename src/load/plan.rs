//! What a run is to do. `cli::load` fills it in from the flags, and nothing changes it afterwards.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use http::{HeaderName, Method};
use simgate_proto::{guss::ServiceId, identity::Fqdn, kdf::KeyType};
use zeroize::Zeroizing;

use super::{sims::SimSet, target::HttpTarget, template::TextTemplate, transport::dial::Dialer};

/// The share of bootstraps in a run that makes no requests.
pub(crate) const ALL_BOOTSTRAPS: u64 = 100;

/// Everything that a run goes by.
pub(crate) struct LoadPlan {
    /// One for each handset.
    pub sims: SimSet,
    pub bsf: Option<HttpTarget>,
    pub workload: Workload,
    pub auth: LoadAuth,
    /// `None` for each SIM's usual one.
    pub key_type: Option<KeyType>,
    /// With `password`, the credentials for [`LoadAuth::Password`].
    pub user: String,
    pub password: Zeroizing<String>,
    pub dialer: Dialer,
    /// How many of every 100 operations are bootstraps.
    pub bootstrap_percent: u64,
    /// Operations a second, or `None` to go flat out.
    pub rate: Option<u32>,
    /// The run ends after this long, or after `count` operations, whichever comes first.
    pub duration: Option<Duration>,
    pub count: Option<u64>,
    pub connections: usize,
    /// How many streams each connection has, or `None` for HTTP/1.1.
    pub http2_streams: Option<usize>,
    /// Whether each operation opens a connection of its own.
    pub reconnect: bool,
    /// How long the connections stay open and idle after the run.
    pub hold: Option<Duration>,
    /// The limit for one bootstrap or request.
    pub timeout: Duration,
}

impl LoadPlan {
    /// How many operations can be under way at once.
    pub(crate) fn workers(&self) -> usize {
        self.connections * self.workers_per_connection()
    }

    pub(super) fn workers_per_connection(&self) -> usize {
        self.http2_streams.unwrap_or(1)
    }

    pub(super) fn has_only_bootstraps(&self) -> bool {
        self.bootstrap_percent == ALL_BOOTSTRAPS
    }

    pub(super) fn bsf(&self) -> Result<&HttpTarget> {
        self.bsf.as_ref().context("--bsf is missing")
    }

    /// Awaits an operation, and fails it if it takes too long.
    pub(super) async fn in_time<T>(&self, operation: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::time::timeout(self.timeout, operation)
            .await
            .map_err(|_| anyhow!("no answer came within --timeout"))?
    }
}

/// What the operations that are not bootstraps consist of.
pub(crate) enum Workload {
    /// There are none.
    Ub,
    /// Requests to a NAF.
    Ua(Box<RequestTemplate>),
    /// Questions to a BSF, as a NAF would ask them.
    Zn(ZnPlan),
}

/// The request that each handset repeats.
pub(crate) struct RequestTemplate {
    pub target: HttpTarget,
    pub method: Method,
    pub headers: Vec<HeaderTemplate>,
    pub body: Bytes,
    /// What each reply's body must be, if that is checked.
    pub expected_body: Option<Vec<u8>>,
}

/// A header whose value may differ from handset to handset.
pub(crate) struct HeaderTemplate {
    pub name: HeaderName,
    pub value: TextTemplate,
}

/// Whom to ask on Zn, as whom, and for what.
pub(crate) struct ZnPlan {
    pub address: SocketAddr,
    pub origin_host: Fqdn,
    /// The name for which keys are asked.
    pub naf_name: Fqdn,
    pub service: Option<ServiceId>,
}

/// How the handsets sign in to the NAF. The variants' comments are the help of `--auth`.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LoadAuth {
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

impl LoadAuth {
    /// Whether a handset must bootstrap before it can make a request.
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

    pub(super) fn uses_digest(self) -> bool {
        matches!(self, Self::Digest | Self::WrongDigest | Self::Password)
    }
}
