//! A URL, taken apart once so that no request has to parse it or ask DNS.

use std::net::SocketAddr;

use simgate_net::Origin;

use super::template::TextTemplate;

/// A BSF or NAF that the handsets send HTTP requests to.
pub(crate) struct HttpTarget {
    pub origin: Origin,
    pub address: SocketAddr,
    /// The value of `Host`.
    pub authority: String,
    /// The path with any query.
    pub path: TextTemplate,
}
