//! The command line. Results go to standard output; logs and progress go to standard error.

mod certificate;
mod demo;
#[cfg(test)]
mod documented;
mod enrol;
mod export;
mod import;
mod init;
mod input;
mod ladder;
mod listing;
mod load;
mod manual;
mod output;
mod serve;
mod subscriber;
mod ue;
mod upkeep;

use std::{io::Write, path::PathBuf, process::ExitCode, sync::Arc};

use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    config::Config,
    observe::{Log, LogLayer},
};
// SHIM: use `super::output::…`
use output::{OutputClosed, confirm, revocations, say, shell, warn, write};
use simgate_common::redact;

/// SIM sign-in for HTTP services: a 3GPP GBA bootstrapping server, authentication proxy, HSS and client
#[derive(Parser)]
#[command(name = "simgate", version)]
struct Arguments {
    /// The configuration file
    #[arg(
        short,
        long,
        global = true,
        value_name = "FILE",
        default_value = "simgate.toml"
    )]
    config: PathBuf,
    /// The least serious messages to log
    #[arg(long, global = true, value_name = "LEVEL", default_value = "info")]
    log: Verbosity,
    #[command(subcommand)]
    command: Command,
}

#[derive(Clone, Copy, ValueEnum)]
enum Verbosity {
    Error,
    Warn,
    Info,
}

#[derive(Subcommand)]
enum Command {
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

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        // The parser quotes what it cannot place, which may be a key.
        Err(error) if error.use_stderr() => {
            let _ = write!(std::io::stderr(), "{}", redact::keys(&error.to_string()));
            return ExitCode::from(2);
        }
        Err(help) => help.exit(),
    };
    let log = start_logging(&arguments);
    let outcome = run(arguments, log.clone());
    let is_read = log.flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has had enough.
        Err(error) if error.is::<OutputClosed>() => ExitCode::SUCCESS,
        // Nobody is reading standard error, so one more line would wait for ever.
        Err(_) if !is_read => ExitCode::FAILURE,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(
    Arguments {
        config, command, ..
    }: Arguments,
    log: Arc<Log>,
) -> Result<()> {
    let runtime = || {
        tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .build()
    };
    match command {
        Command::Demo(arguments) => runtime()?.block_on(demo::run(arguments, log)),
        Command::Init(arguments) => init::run(&arguments, &config),
        Command::Check { connect } => runtime()?.block_on(serve::check(&config, connect)),
        Command::Upkeep(command) => {
            runtime()?.block_on(upkeep::run(command, &Config::load(&config)?))
        }
        Command::Serve => runtime()?.block_on(serve::run(&config, log)),
        Command::Subscriber(command) => subscriber::run(command, &Config::load(&config)?),
        Command::Certificate(command) => certificate::run(command, &Config::load(&config)?),
        Command::Ue(arguments) => runtime()?.block_on(ue::run(*arguments)),
        Command::Manual(command) => manual::run(command),
        Command::Load(arguments) => load::run(*arguments),
    }
}

fn start_logging(arguments: &Arguments) -> Arc<Log> {
    let is_demo = matches!(arguments.command, Command::Demo(_));
    let level = match arguments.log {
        Verbosity::Error => Level::ERROR,
        Verbosity::Info if !is_demo => Level::INFO,
        // In the demo, the ladder tells what the log would.
        Verbosity::Warn | Verbosity::Info => Level::WARN,
    };
    let log = Arc::new(Log::default());
    let layer = LogLayer(log.clone()).with_filter(Targets::new().with_target("simgate", level));
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer));
    log
}
