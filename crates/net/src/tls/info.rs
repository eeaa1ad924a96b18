//! What a server's handshake established, as handlers see it.

use std::sync::Arc;

use openssl::x509::X509;
use simgate_proto::UnixTime;

use super::{
    exporter::{ChannelBinding, ExportedSecret},
    policy::PskClaim,
};
use crate::certificate::CertifiedNames;

/// The TLS of one connection.
pub struct TlsInfo {
    /// The IANA code of the cipher suite.
    pub suite: [u8; 2],
    /// False under a NULL suite, which gives only integrity.
    pub is_encrypted: bool,
    /// The pre-shared key, if the handshake was by one.
    pub psk: Option<Psk>,
    /// What ties a token to the connection, if a host behind it takes tokens from browsers.
    pub binding: Option<Box<ChannelBinding>>,
    /// The secret for GBA_Digest, on listeners that offer it.
    pub exported: Option<ExportedSecret>,
    /// The hosts that our certificate is for, or the one host of the pre-shared key.
    pub names: Arc<CertifiedNames>,
    /// Whether the client was asked for a certificate.
    pub asked_for_certificate: bool,
    /// The certificate that it then showed.
    pub client: Option<Arc<ClientChain>>,
}

/// A pre-shared key that a client has proved to hold. The key itself is not kept.
pub struct Psk {
    /// Whose key it is.
    pub claim: PskClaim,
    /// When the key ends, and the connection with it; see `ConnectionInfo::key_expiry`.
    pub expires: UnixTime,
}

/// The certificates that a client showed.
pub struct ClientChain {
    /// The one whose key it has proved to hold.
    pub leaf: X509,
    /// Those that led from there to a trust anchor.
    pub others: Vec<X509>,
}

impl ClientChain {
    /// The hosts that the client's certificate is for.
    pub fn names(&self) -> CertifiedNames {
        CertifiedNames::of(&self.leaf)
    }
}
