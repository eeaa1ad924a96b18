//! What the admin listener asks of the node as a whole, which no single role knows.

use anyhow::Result;
use serde::Serialize;
use simgate_common::BoxFuture;
use simgate_proto::UnixTime;

/// The state of a running node.
pub(crate) trait Status: Send + Sync {
    /// Says why the node cannot serve, if it cannot.
    fn readiness(&self) -> BoxFuture<'_, Result<()>>;

    /// Its roles, stores, peers and upstreams.
    fn parts(&self) -> BoxFuture<'_, Vec<Part>>;

    fn expiries(&self) -> Vec<Expiry>;

    /// How many connections are open on Ub and Ua.
    fn connections(&self) -> usize;
}

/// One thing that a node is made of or depends on, and whether it works.
#[derive(Debug, Serialize)]
pub(crate) struct Part {
    /// `role`, `store`, `peer` or `upstream`.
    pub kind: &'static str,
    pub name: String,
    pub up: bool,
    /// A word on it, or the reason why it is down.
    pub detail: String,
}

/// When one of the node's own certificates ends.
#[derive(Debug)]
pub(crate) struct Expiry {
    pub name: String,
    pub time: UnixTime,
}
