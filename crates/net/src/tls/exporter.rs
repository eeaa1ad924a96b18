//! Secrets that both ends of a TLS connection can derive (RFC 5705), and that tie a sign-in to it.

use openssl::{
    error::ErrorStack,
    ssl::{SslRef, SslVersion},
    x509::X509Ref,
};
use simgate_proto::{kdf::KsNaf, sip_digest};
use zeroize::Zeroizing;

use crate::pki;

const SECRET_LENGTH: usize = 48;

/// The exporter's label for a browser's token.
const TOKEN_LABEL: &str = "TLS_MK_Extr";

/// A secret that is exported from a TLS connection.
pub type ExportedSecret = Zeroizing<[u8; SECRET_LENGTH]>;

/// The secret that binds GBA_Digest to its connection.
pub fn export(ssl: &SslRef) -> Result<ExportedSecret, ErrorStack> {
    export_under(sip_digest::EXPORTER_LABEL, ssl)
}

fn export_under(label: &str, ssl: &SslRef) -> Result<ExportedSecret, ErrorStack> {
    let mut secret = Zeroizing::new([0; SECRET_LENGTH]);
    ssl.export_keying_material(&mut *secret, label, None)?;
    Ok(secret)
}

/// What ties a browser's token to one connection and one server (TS 33.222 D.1.3.2).
pub struct ChannelBinding {
    exported: ExportedSecret,
    /// The hash of the server's certificate.
    end_point: Vec<u8>,
}

impl ChannelBinding {
    /// The binding of a connection on which the server showed this certificate. `None` without a
    /// certificate, or if the connection has nothing to bind a token to.
    pub fn of(ssl: &SslRef, server: Option<&X509Ref>) -> Option<Box<Self>> {
        let server = server?;
        if !has_unique_secrets(ssl) {
            return None;
        }
        let end_point = pki::end_point(server).ok()?;
        let exported = export_under(TOKEN_LABEL, ssl).ok()?;
        Some(Box::new(Self {
            exported,
            end_point,
        }))
    }

    /// The token that stands for `key` on this connection.
    pub fn token(&self, key: &KsNaf) -> KsNaf {
        key.browser_token(&self.exported, &self.end_point)
    }
}

/// Before TLS 1.3, two connections can be given the same secrets unless they have the extended
/// master secret (RFC 7627).
fn has_unique_secrets(ssl: &SslRef) -> bool {
    ssl.version2() == Some(SslVersion::TLS1_3) || ssl.extms_support() == Some(true)
}
