//! The two uses of a subscriber certificate, of which it may have either or both.
//!
//! Each use needs a flag in the USS. So each function says which usage lacks it, and any other
//! needs both flags.

use crate::store::Usage;

/// Whether the key may prove who its holder is, as in a TLS handshake.
pub(super) fn includes_authentication(usage: Usage) -> bool {
    !matches!(usage, Usage::NonRepudiation)
}

/// Whether the key may make signatures that bind its holder.
pub(super) fn includes_non_repudiation(usage: Usage) -> bool {
    !matches!(usage, Usage::Authentication)
}
