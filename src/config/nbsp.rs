//! `[nbsp]`: the interface over which a BSF gives keys to a remote NAF by HTTPS, in place of Zn.

use std::time::Duration;

use serde::Deserialize;
use simgate_net::Origin;

use super::{
    listen::Listen,
    tls::MutualTls,
    values::{duration, optional_parsed, parsed_list, seconds},
};

/// The `[nbsp]` table. A node with `[bsf]` listens, and a node without connects.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nbsp {
    /// The listeners for NAFs.
    #[serde(default, deserialize_with = "parsed_list")]
    pub listen: Vec<Listen>,
    /// The BSF to take keys from.
    #[serde(default, deserialize_with = "optional_parsed")]
    pub connect: Option<Origin>,
    /// The name that the BSF's certificate must have, if not the host of its URL.
    pub name: Option<String>,
    /// The time allowed for one request.
    #[serde(default = "seconds::<3>", deserialize_with = "duration")]
    pub timeout: Duration,
    /// The certificates of both sides.
    pub tls: MutualTls,
}
