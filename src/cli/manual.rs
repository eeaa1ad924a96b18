//! `manual`: man pages and shell completions, for packagers.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::output;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write a man page for each command into a folder
    Man { folder: PathBuf },
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

/// `definition` is the whole command line, which is what the manual is about.
pub(super) fn run(command: Command, mut definition: clap::Command) -> Result<()> {
    match command {
        Command::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(definition, &folder))
            .with_context(|| format!("cannot write to {}", folder.display())),
        Command::Completions { shell } => {
            // The generator panics if a write fails, so it does not get standard output.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut definition, "simgate", &mut script);
            output::write(&script)
        }
    }
}
