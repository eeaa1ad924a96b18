//! A GBA key as a token for a web page: Ks_js_NAF (TS 33.222 Annex D).
//!
//! The token is derived from Ks_NAF and from one TLS connection, and signs in that connection only.

use simgate_net::tls::ChannelBinding;
use simgate_proto::{
    identity::{Fqdn, NafId, UaProtocol},
    kdf::KsNaf,
};
use zeroize::Zeroizing;

/// What a token takes from the TLS connection that it is for.
pub struct TokenBinding<'a> {
    suite: [u8; 2],
    channel: &'a ChannelBinding,
}

impl<'a> TokenBinding<'a> {
    /// `None` if the connection has no TLS, or nothing that a token can be bound to.
    pub fn new(suite: Option<[u8; 2]>, channel: Option<&'a ChannelBinding>) -> Option<Self> {
        Some(Self {
            suite: suite?,
            channel: channel?,
        })
    }

    /// The NAF_Id whose key [`token`](Self::token) needs.
    pub fn naf_id(&self, host: Fqdn) -> NafId {
        NafId {
            fqdn: host,
            protocol: UaProtocol::browser(self.suite),
        }
    }

    /// The token, in base64.
    pub fn token(&self, key: &KsNaf) -> Zeroizing<String> {
        self.channel.token(key).password()
    }
}
