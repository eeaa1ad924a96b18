//! What the client keeps of the last NAF, so that the next request needs no new connection or
//! challenge.

use simgate_net::{Origin, client::ClientConnection};
use simgate_proto::identity::Fqdn;

use crate::protocol::digest::DigestSession;

/// The client's standing with one server.
pub(super) struct UaSession {
    pub origin: Origin,
    pub connection: Option<ClientConnection>,
    /// `None` until the server asks for a GBA key.
    pub sign_in: Option<DigestSignIn>,
}

/// A NAF's latest challenge for a GBA key.
pub(super) struct DigestSignIn {
    /// The name for which the key is derived.
    pub naf_name: Fqdn,
    pub digest: DigestSession,
}

impl UaSession {
    pub(super) fn new(origin: Origin) -> Self {
        Self {
            origin,
            connection: None,
            sign_in: None,
        }
    }
}
