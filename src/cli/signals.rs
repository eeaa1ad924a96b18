//! The signals that end a command which would otherwise run for ever.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// Starts listening for SIGINT and SIGTERM. The future ends at the first.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
