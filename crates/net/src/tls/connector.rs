//! The settings of a TLS client: whom it trusts, and which certificate it shows.

use openssl::{
    error::ErrorStack,
    ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVersion},
    x509::X509,
};

use crate::certificate::{self, CertifiedKey};

/// A client of TLS 1.2 and later, which shows `identity` to a server that asks. It trusts `roots`
/// alone, or the system's authorities if there are none.
pub fn connector(
    roots: &[X509],
    identity: Option<&CertifiedKey>,
) -> Result<SslConnector, ErrorStack> {
    Ok(builder(roots, identity)?.build())
}

/// A [`connector`] that is still open to further settings.
pub fn builder(
    roots: &[X509],
    identity: Option<&CertifiedKey>,
) -> Result<SslConnectorBuilder, ErrorStack> {
    let mut builder = SslConnector::builder(SslMethod::tls_client())?;
    builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if !roots.is_empty() {
        builder.set_cert_store(certificate::store(roots)?);
    } else if let Some(file) = openssl_probe::probe().cert_file {
        // A vendored OpenSSL does not know where this system keeps them.
        builder.set_ca_file(file)?;
    }
    if let Some(identity) = identity {
        identity.install(&mut builder)?;
    }
    Ok(builder)
}
