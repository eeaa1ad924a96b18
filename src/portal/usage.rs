//! The two uses of a subscriber certificate, of which it may have either or both.

use crate::store::Usage;

/// Whether the key may prove who its holder is, as in a TLS handshake.
pub(super) fn includes_authentication(usage: Usage) -> bool {
    matches!(usage, Usage::Authentication | Usage::Both)
}

/// Whether the key may make signatures that bind its holder.
pub(super) fn includes_non_repudiation(usage: Usage) -> bool {
    matches!(usage, Usage::NonRepudiation | Usage::Both)
}
