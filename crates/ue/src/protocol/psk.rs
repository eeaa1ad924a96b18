//! A GBA key as a TLS pre-shared key (TS 33.222 5.4).
//!
//! The key depends on the TLS version, and under TLS 1.2 on the cipher suite too, while OpenSSL
//! asks for it in the middle of the handshake. So the client offers only one PSK suite for TLS 1.2,
//! and derives the keys for both versions beforehand.

use openssl::{
    error::ErrorStack,
    ssl::{SslRef, SslVersion},
};
use simgate_proto::{
    identity::{Btid, Fqdn, NafId, UaProtocol},
    kdf::{KeyType, KsNaf},
};

/// OpenSSL's name for the one PSK suite that is offered for TLS 1.2.
pub const TLS12_SUITE: &str = "ECDHE-PSK-CHACHA20-POLY1305";

/// The IANA code of [`TLS12_SUITE`].
const TLS12_SUITE_CODE: [u8; 2] = [0xcc, 0xac];

/// The identity and keys that a client offers in a handshake.
pub struct PskOffer {
    key_type: KeyType,
    /// It ends in a NUL, since OpenSSL takes it as a C string.
    identity: String,
    tls12_key: KsNaf,
    tls13_key: KsNaf,
}

impl PskOffer {
    /// An offer to `host`. `derive` gives the bootstrap's key for a NAF_Id.
    pub fn new<E>(
        btid: &Btid,
        key_type: KeyType,
        host: &Fqdn,
        mut derive: impl FnMut(&NafId) -> Result<KsNaf, E>,
    ) -> Result<Self, E> {
        let naf_id = |protocol| NafId {
            fqdn: host.clone(),
            protocol,
        };
        Ok(Self {
            key_type,
            identity: format!("{};{btid}\0", key_type.realm_prefix()),
            tls12_key: derive(&naf_id(UaProtocol::tls(TLS12_SUITE_CODE)))?,
            tls13_key: derive(&naf_id(UaProtocol::TLS13_PSK))?,
        })
    }

    /// Whether a server's identity hint lists this kind of key.
    pub(crate) fn fits_hint(&self, hint: &[u8]) -> bool {
        let prefix = self.key_type.realm_prefix().as_bytes();
        hint.split(|byte| matches!(byte, b';' | b'.'))
            .any(|entry| entry == prefix)
    }

    /// Fills the buffers of OpenSSL's PSK callback, and gives the key's length as that must.
    pub fn write(
        &self,
        ssl: &SslRef,
        identity_out: &mut [u8],
        key_out: &mut [u8],
    ) -> Result<usize, ErrorStack> {
        let key = match ssl.version2() {
            Some(SslVersion::TLS1_2) => self.tls12_key.expose(),
            _ => self.tls13_key.expose(),
        };
        let identity_out = identity_out
            .get_mut(..self.identity.len())
            .ok_or_else(ErrorStack::get)?;
        let key_out = key_out.get_mut(..key.len()).ok_or_else(ErrorStack::get)?;
        identity_out.copy_from_slice(self.identity.as_bytes());
        key_out.copy_from_slice(key);
        Ok(key.len())
    }
}
