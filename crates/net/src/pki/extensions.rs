//! Finds one extension of a certificate or a request (RFC 5280 4.2), by reading its DER.

use openssl::{error::ErrorStack, x509::X509Ref};

use super::der::{Der, DerError, tag};

const BASIC_CONSTRAINTS: &str = "2.5.29.19";

/// The tag of the field `extensions` in a TBSCertificate.
const EXTENSIONS: u8 = tag::constructed(3);

/// Why an extension could not be read.
#[derive(Debug, thiserror::Error)]
pub enum ExtensionError {
    /// It has no value.
    #[error("an extension is empty")]
    Empty,
    /// There are two with the same OID.
    #[error("an extension appears twice")]
    Repeated,
    /// Its encoding is broken.
    #[error(transparent)]
    Der(#[from] DerError),
    /// OpenSSL could not encode the certificate.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// The value of a certificate's extension with this OID, if it has one.
pub fn extension(certificate: &X509Ref, oid: &str) -> Result<Option<Der>, ExtensionError> {
    let tbs_certificate = Der(certificate.to_der()?).child(0)?;
    let fields = tbs_certificate.children()?;
    let Some(field) = fields.iter().find(|field| field.tag() == EXTENSIONS) else {
        return Ok(None);
    };
    let extensions = field.child(0)?.children()?;
    value_among(&extensions, oid)
}

/// The value of the extension with this OID, if the list has one.
pub fn value_among(extensions: &[Der], oid: &str) -> Result<Option<Der>, ExtensionError> {
    let oid = Der::oid(oid)?;
    let mut found = None;
    for extension in extensions {
        // The OID comes first and the value last. The flag `critical` may stand between them.
        let fields = extension.children()?;
        if fields.first() != Some(&oid) {
            continue;
        }
        let value = fields.last().ok_or(ExtensionError::Empty)?.content()?;
        if found.is_some() {
            return Err(ExtensionError::Repeated);
        }
        found = Some(Der(value));
    }
    Ok(found)
}

/// Whether a certificate's basic constraints say that it is a CA's.
pub fn is_authority(certificate: &X509Ref) -> Result<bool, ExtensionError> {
    let Some(constraints) = extension(certificate, BASIC_CONSTRAINTS)? else {
        return Ok(false);
    };
    Ok(constraints.children()?.first().is_some_and(Der::is_true))
}
