//! The commands and the global flags. Each doc comment here is a line of `--help`.

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};

use super::{certificate, demo, init, load, manual, subscriber, ue, upkeep};

/// SIM sign-in for HTTP services: a 3GPP GBA bootstrapping server, authentication proxy, HSS and client
#[derive(Parser)]
#[command(name = "simgate", version)]
pub(super) struct Arguments {
    /// The configuration file
    #[arg(
        short,
        long,
        global = true,
        value_name = "FILE",
        default_value = "simgate.toml"
    )]
    pub config: PathBuf,
    /// The least serious messages to log
    #[arg(long, global = true, value_name = "LEVEL", default_value = "info")]
    pub log: Verbosity,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Verbosity {
    Error,
    Warn,
    Info,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run the whole system on loopback, and watch a software SIM sign in
    Demo(demo::Arguments),
    /// Write a working configuration, with lab certificates
    Init(init::Arguments),
    /// Validate the configuration and the files that it names
    Check {
        /// Also try the stores, peers and upstreams
        #[arg(long)]
        connect: bool,
    },
    /// Run the roles in the configuration. SIGHUP reloads it, and SIGTERM drains
    Serve,
    /// Manage the built-in HSS, also while `serve` runs
    #[command(subcommand)]
    Subscriber(subscriber::Command),
    /// The portal's records and its CA
    #[command(subcommand)]
    Certificate(certificate::Command),
    /// Act as a handset, with a software SIM or a real card
    Ue(Box<ue::Arguments>),
    #[command(flatten)]
    Upkeep(upkeep::Command),
    /// Make man pages and shell completions
    #[command(subcommand, hide = true)]
    Manual(manual::Command),
    /// Load a BSF and a NAF with many simulated handsets, and verify every answer
    Load(Box<load::Arguments>),
}
