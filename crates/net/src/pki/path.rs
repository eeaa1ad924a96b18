//! Verifies a certificate up to a trust anchor (RFC 5280 6), outside any TLS handshake.

use openssl::{
    error::ErrorStack,
    stack::Stack,
    x509::{
        X509, X509Ref, X509StoreContext, X509VerifyResult,
        store::{X509StoreBuilder, X509StoreRef},
        verify::X509VerifyFlags,
    },
};

/// Why a certificate was not verified.
#[derive(Debug, thiserror::Error)]
pub enum VerifyError {
    /// No good path leads from it to an anchor.
    #[error("{0}")]
    Untrusted(X509VerifyResult),
    /// OpenSSL could not do the check.
    #[error(transparent)]
    OpenSsl(#[from] ErrorStack),
}

/// A store in which each of `anchors` is trusted, whether it is a root or not.
pub fn anchors(anchors: &[X509]) -> Result<X509StoreBuilder, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    for anchor in anchors {
        store.add_cert(anchor.clone())?;
    }
    store.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    Ok(store)
}

/// Gives the path from `leaf` up to an anchor in `store`. It may lead through any of `others`.
pub fn verify(
    store: &X509StoreRef,
    leaf: &X509Ref,
    others: &[X509],
) -> Result<Vec<X509>, VerifyError> {
    let mut untrusted = Stack::new()?;
    for other in others {
        untrusted.push(other.clone())?;
    }
    X509StoreContext::new()?.init(store, leaf, &untrusted, |context| {
        if !context.verify_cert()? {
            return Ok(Err(VerifyError::Untrusted(context.error())));
        }
        let path = context.chain().into_iter().flatten();
        Ok(Ok(path.map(X509Ref::to_owned).collect()))
    })?
}
