//! What the rest of this folder needs from a modem or a reader.

use anyhow::Result;

/// A way to exchange APDUs with one card.
pub(crate) trait ApduPort: Send + Sync {
    /// Carries one command to the card, and its answer back with the status word.
    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>>;

    /// Whether something else is using the basic channel.
    fn is_shared(&self) -> bool {
        false
    }
}
