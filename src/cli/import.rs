//! `subscriber import`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::{input, say, warn};
use crate::manage::{Registry, import};

/// Add or update subscribers from CSV, all or none
///
/// The header names the columns, in any order: imsi, k, opc or op, and optionally amf, sqn, msisdn, impi
/// and algorithm. A stored SQN is never lowered.
#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The file, or - for standard input
    file: PathBuf,
    /// Store identities and no keys, for subscribers of an HSS on Cx or SWx
    #[arg(long)]
    profiles_only: bool,
}

pub(super) fn run(Arguments { file, profiles_only }: &Arguments, registry: &Registry) -> Result<()> {
    let summary = import::run(registry, &input::text(file)?, !profiles_only)
        .with_context(|| format!("nothing was imported from {}", file.display()))?;
    summary.warnings.iter().for_each(warn);
    say(format!("{} added, {} updated", summary.added, summary.updated))
}
