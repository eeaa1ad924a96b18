//! Runs one import in one transaction, which commits only if the whole file is sound.
//!
//! A dry run does all the same work, and then rolls back. So it finds whatever a real one would.

use anyhow::{Result, bail, ensure};
use simgate_simfile::{Input, Options, Progress};

use super::{importer::Importer, outcome::ImportSummary};
use crate::subscribers::{Registry, RevocationPending};

/// The rows between two reports of progress.
const PROGRESS_INTERVAL: u64 = 256;

/// Rolls the transaction back though nothing is wrong.
#[derive(Debug, thiserror::Error)]
#[error("the import was stopped")]
struct NothingToCommit;

/// Imports a file, and prints nothing. If the file is at fault, the error lists its faults.
pub(crate) fn run(
    registry: &Registry,
    input: Input<'_>,
    options: &Options,
    mut report_progress: impl FnMut(Progress),
) -> Result<ImportSummary> {
    ensure!(
        matches!(options.mnc_digits, None | Some(2 | 3)),
        "an MNC has 2 or 3 digits"
    );
    // The summary is kept outside the transaction, so that it outlives a rollback.
    let mut summary = ImportSummary::default();
    let outcome = registry.change(|changes| {
        registry.subscribers.in_bulk(|bulk| {
            let mut importer = Importer::new(registry, changes, bulk, options);
            let reading = simgate_simfile::read(input, options, |item, progress| {
                if progress.rows.is_multiple_of(PROGRESS_INTERVAL) {
                    report_progress(progress);
                }
                importer.push(item)
            });
            summary = importer.finish(reading)?;
            if options.dry_run || summary.added + summary.updated == 0 {
                bail!(NothingToCommit);
            }
            Ok(())
        })
    });
    match outcome {
        Ok(((), consequences)) => summary.revoked = consequences.revoked,
        Err(error) if error.is::<NothingToCommit>() => {}
        Err(error) => return Err(error),
    }
    Ok(summary)
}

/// Puts `nothing_imported` before an error of [`run`], unless that came after the commit.
pub(crate) fn explain_failure(error: anyhow::Error, nothing_imported: String) -> anyhow::Error {
    if error.is::<RevocationPending>() {
        error
    } else {
        error.context(nothing_imported)
    }
}
