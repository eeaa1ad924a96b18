//! The subcommands of `subscriber`. Each change goes through `crate::subscribers`, which says what
//! followed from it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    guss::Guss,
    identity::{Impi, Imsi},
};

use super::add::AddArguments;
use crate::{
    cli::{
        export::{self, ExportArguments},
        import::{self, ImportArguments},
        input, listing,
        output::{revocations, say, warn},
    },
    config::Config,
    store::Store,
    subscribers::{Consequences, GussEdit, HomeNetwork, Registry},
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Add one subscriber. Unless flags give the keys, standard input does: `k=HEX opc=HEX`
    Add(Box<AddArguments>),
    Import(ImportArguments),
    Export(ExportArguments),
    /// List the subscribers
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Show one subscriber, without keys
    Show {
        imsi: Imsi,
        /// Print a JSON object
        #[arg(long)]
        json: bool,
    },
    /// Remove a subscriber, which ends their keys and revokes their certificates
    Remove {
        imsi: Imsi,
    },
    /// Shut a subscriber out, which ends their keys and revokes their certificates
    Bar {
        imsi: Imsi,
    },
    /// Let a barred subscriber bootstrap again
    Unbar {
        imsi: Imsi,
    },
    /// Store a subscriber's GUSS, or print the one in use
    Guss {
        imsi: Imsi,
        /// The XML to store, or - for standard input
        file: Option<PathBuf>,
        /// Go back to the default GUSS
        #[arg(long, conflicts_with = "file")]
        clear: bool,
        /// Keep the stored GUSS, but make its identities from the number, now and when that
        /// changes
        #[arg(long, conflicts_with_all = ["file", "clear"])]
        follow_number: bool,
    },
}

pub(in crate::cli) fn run(command: Command, config: &Config) -> Result<()> {
    ensure!(
        config.has_subscribers(),
        "the configuration has neither [hss] nor [bsf]"
    );
    let registry = Registry::open(&Store::open(config)?, HomeNetwork::new(config))?;
    let ind_bits = config.ind_bits();
    match command {
        Command::Add(arguments) => {
            let added = arguments.run(&registry, ind_bits)?;
            report(&format!("stored {}", added.impi), &added.consequences)
        }
        Command::Import(arguments) => import::run(&arguments, &registry, ind_bits),
        Command::Export(arguments) => export::run(&arguments, &registry),
        Command::List { json: true } => listing::list_as_json(&registry),
        Command::List { json: false } => listing::list_as_table(&registry),
        Command::Show { imsi, json } => {
            let view = registry.view(&registry.find(&imsi)?)?;
            if json {
                say(serde_json::to_string_pretty(&view)?)
            } else {
                listing::show(&view)
            }
        }
        Command::Remove { imsi } => {
            let consequences = registry.remove(&imsi)?;
            report(&format!("removed {imsi}"), &consequences)
        }
        Command::Bar { imsi } => {
            let consequences = registry.set_barred(&imsi, true)?;
            report(&format!("barred {imsi}"), &consequences)
        }
        Command::Unbar { imsi } => {
            let consequences = registry.set_barred(&imsi, false)?;
            report(&format!("unbarred {imsi}"), &consequences)
        }
        Command::Guss {
            imsi,
            file,
            clear,
            follow_number,
        } => {
            let subscriber = registry.find(&imsi)?;
            let edit = match file {
                Some(path) => GussEdit::Write(read_guss(&path, &subscriber.impi)?),
                None if clear => GussEdit::Clear,
                None if follow_number => GussEdit::FollowNumber,
                None => return say(registry.home_network.guss(&subscriber).to_xml()),
            };
            let consequences = registry.set_guss(&imsi, edit)?;
            report(&format!("set the GUSS of {imsi}"), &consequences)
        }
    }
}

/// Prints a change's warnings, and then one line that says what was done.
fn report(done: &str, consequences: &Consequences) -> Result<()> {
    for warning in &consequences.warnings {
        warn(warning);
    }
    say(format!("{done}{}", revocations(consequences.revoked)))
}

/// Reads the GUSS that is to be stored for `impi`.
fn read_guss(path: &Path, impi: &Impi) -> Result<Guss> {
    let xml = input::text(path)?;
    let guss = Guss::parse(&xml).with_context(|| path.display().to_string())?;
    if guss.id.as_deref().is_some_and(|id| id != impi.as_str()) {
        warn(format!(
            "the GUSS names another IMPI, and is stored for {impi}"
        ));
    }
    Ok(guss)
}
