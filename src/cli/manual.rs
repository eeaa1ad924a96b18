//! Man pages and shell completions, for packagers.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write a man page for each command into a folder
    Man { folder: PathBuf },
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

pub(super) fn run(command: Command) -> Result<()> {
    let mut definition = super::Arguments::command();
    match command {
        Command::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(definition, &folder))
            .with_context(|| format!("cannot write to {}", folder.display())),
        Command::Completions { shell } => {
            // The generator panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut definition, "simgate", &mut script);
            super::write(&script)
        }
    }
}
