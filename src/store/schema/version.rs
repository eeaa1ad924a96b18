//! Keeps this release away from a store that a newer one has migrated.

use anyhow::{Result, ensure};

/// Fails if a store's `version` is above the latest that this release has a migration for.
pub(super) fn ensure_known(version: usize, latest: usize) -> Result<()> {
    ensure!(
        version <= latest,
        "it is from a newer release of simgate (schema version {version}; this one knows {latest})"
    );
    Ok(())
}
