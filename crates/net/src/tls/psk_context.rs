//! OpenSSL's side of a handshake with a pre-shared key.
//!
//! Such a handshake runs in a context that has no certificate. The context's callback looks nothing
//! up: it knows only the one key that `psk` has pinned to the connection. So the handshake either
//! proves that very key or fails.

use std::{
    ffi::{CString, NulError, c_char, c_int, c_void},
    sync::{LazyLock, OnceLock},
};

use openssl::{
    error::ErrorStack,
    ex_data::Index,
    ssl::{Ssl, SslContextBuilder, SslOptions, SslRef, SslSessionCacheMode, SslVersion},
};
use simgate_proto::kdf::KsNaf;

use super::profile::{self, ServerProof};
use crate::settings::TlsProfile;

/// The suites of TLS 1.3 for an external key, which goes with SHA-256 (RFC 8446 4.2.11).
const TLS13_PSK_SUITES: &str = "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256";

/// The IANA codes of the same suites.
pub(super) const TLS13_SUITE_CODES: [u16; 2] = [0x1301, 0x1303];

/// The one identity and key that can finish a handshake.
pub(super) struct PinnedKey {
    pub identity: String,
    pub key: KsNaf,
}

/// A connection's place for its key. Under TLS 1.2 it is filled in the middle of the handshake,
/// when only a shared reference to the connection is to be had.
type KeySlot = OnceLock<PinnedKey>;

/// Where each connection keeps its slot. It is a static because OpenSSL numbers such places for the
/// whole process.
static SLOT_INDEX: LazyLock<Result<Index<Ssl, KeySlot>, ErrorStack>> =
    LazyLock::new(Ssl::new_ex_index);

/// Whether a context keeps TLS 1.2 sessions and resumes them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Resumption {
    Allowed,
    Refused,
}

/// Why an identity hint could not be set.
#[derive(Debug, thiserror::Error)]
pub enum HintError {
    /// It holds a NUL.
    #[error(transparent)]
    Nul(#[from] NulError),
    /// OpenSSL refused it.
    #[error("cannot set the PSK hint")]
    Refused,
}

/// Gives a new connection an empty slot for its key.
pub(super) fn add_key_slot(ssl: &mut SslRef) -> Result<(), ErrorStack> {
    ssl.set_ex_data(SLOT_INDEX.clone()?, KeySlot::new());
    Ok(())
}

/// The slot that [`add_key_slot`] gave a connection.
pub(super) fn key_slot(ssl: &SslRef) -> Option<&KeySlot> {
    ssl.ex_data(*SLOT_INDEX.as_ref().ok()?)
}

/// Sets a context up for TLS 1.2 and any earlier version that the profile takes.
pub(super) fn configure_tls12(
    context: &mut SslContextBuilder,
    profile: TlsProfile,
    resumption: Resumption,
) -> Result<(), ErrorStack> {
    configure(context, profile, resumption)?;
    context.set_max_proto_version(Some(SslVersion::TLS1_2))
}

/// Sets a context up for TLS 1.3, where each handshake names its key and none is resumed.
pub(super) fn configure_tls13(
    context: &mut SslContextBuilder,
    profile: TlsProfile,
) -> Result<(), ErrorStack> {
    configure(context, profile, Resumption::Refused)?;
    context.set_min_proto_version(Some(SslVersion::TLS1_3))?;
    context.set_ciphersuites(TLS13_PSK_SUITES)
}

fn configure(
    context: &mut SslContextBuilder,
    profile: TlsProfile,
    resumption: Resumption,
) -> Result<(), ErrorStack> {
    // OpenSSL takes a length of zero to mean that there is no key.
    context.set_psk_server_callback(|ssl, identity, out| {
        Ok(copy_pinned_key(ssl, identity, out).unwrap_or(0))
    });
    profile::apply(profile, ServerProof::PreSharedKey, context)?;
    // Sessions are found by id, so that their keys can be checked before they resume.
    context.set_options(SslOptions::NO_TICKET);
    context.set_num_tickets(0)?;
    if resumption == Resumption::Refused {
        context.set_session_cache_mode(SslSessionCacheMode::OFF);
    }
    Ok(())
}

/// Copies the pinned key to `out` if it is the one for `identity`, and gives its length.
fn copy_pinned_key(ssl: &SslRef, identity: Option<&[u8]>, out: &mut [u8]) -> Option<usize> {
    let pinned = key_slot(ssl)?.get()?;
    if identity? != pinned.identity.as_bytes() {
        return None;
    }
    let key = pinned.key.expose();
    out.get_mut(..key.len())?.copy_from_slice(key);
    Some(key.len())
}

/// Sets the hint by which a TLS 1.2 server tells clients which keys it takes.
#[allow(
    unsafe_code,
    reason = "the openssl crate has no binding for the identity hint"
)]
pub(super) fn set_hint(context: &mut SslContextBuilder, hint: &str) -> Result<(), HintError> {
    unsafe extern "C" {
        fn SSL_CTX_use_psk_identity_hint(context: *mut c_void, hint: *const c_char) -> c_int;
    }
    const SUCCESS: c_int = 1;

    let hint = CString::new(hint)?;
    // SAFETY: both pointers are live for the call, and OpenSSL copies the string.
    let status = unsafe { SSL_CTX_use_psk_identity_hint(context.as_ptr().cast(), hint.as_ptr()) };
    if status != SUCCESS {
        return Err(HintError::Refused);
    }
    Ok(())
}
