//! `[admin]`: the listener for the console, `/metrics`, `/healthz` and `/readyz`.

use std::{net::SocketAddr, path::PathBuf};

use serde::Deserialize;
use simgate_proto::identity::Fqdn;

use super::values::{parsed_list, socket_address};

/// The `[admin]` table.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Admin {
    /// The address to listen on.
    #[serde(deserialize_with = "socket_address")]
    pub listen: SocketAddr,
    /// Whether it is served over TLS, with a `[[certificate]]`.
    #[serde(default)]
    pub tls: bool,
    /// The names by which it may be called, besides IP addresses and `localhost`.
    #[serde(default, deserialize_with = "parsed_list")]
    pub hosts: Vec<Fqdn>,
    /// The file with the bearer token.
    pub(super) token: Option<PathBuf>,
    /// Whether the latest exchanges are kept for the console.
    #[serde(default = "default_trace")]
    pub trace: bool,
}

fn default_trace() -> bool {
    true
}
