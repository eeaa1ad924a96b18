//! From the process's arguments to its exit code.

use std::{
    io::{self, Write},
    process::ExitCode,
    sync::Arc,
};

use anyhow::Result;
use clap::{CommandFactory, Parser};
use simgate_common::redact;
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use super::{
    arguments::{Arguments, Command, Verbosity},
    certificate, demo, init, load, manual,
    output::OutputClosed,
    serve, subscriber, ue, upkeep,
};
use crate::{
    config::Config,
    observe::{Log, LogLayer},
};

/// What clap itself would exit with.
const USAGE_ERROR: u8 = 2;

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        // The parser quotes what it cannot place, which may be a key.
        Err(error) if error.use_stderr() => {
            let _ = write!(io::stderr(), "{}", redact::keys(&error.to_string()));
            return ExitCode::from(USAGE_ERROR);
        }
        Err(help) => help.exit(),
    };
    let log = start_logging(&arguments);
    let outcome = run(arguments, log.clone());
    let is_log_read = log.flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<OutputClosed>() => ExitCode::SUCCESS,
        // Nobody is reading standard error, so one more line would wait for ever.
        Err(_) if !is_log_read => ExitCode::FAILURE,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments, log: Arc<Log>) -> Result<()> {
    let path = &arguments.config;
    match arguments.command {
        Command::Demo(arguments) => block_on(demo::run(arguments, log)),
        Command::Init(arguments) => init::run(&arguments, path),
        Command::Check { connect: false } => serve::check(path).map(drop),
        Command::Check { connect: true } => block_on(serve::check_and_connect(path)),
        Command::Serve => block_on(serve::run(path, log)),
        Command::Subscriber(command) => subscriber::run(command, &Config::load(path)?),
        Command::Certificate(command) => certificate::run(command, &Config::load(path)?),
        Command::Ue(arguments) => block_on(ue::run(*arguments)),
        Command::Upkeep(command) => block_on(upkeep::run(command, &Config::load(path)?)),
        Command::Manual(command) => manual::run(command, Arguments::command()),
        Command::Load(arguments) => load::run(*arguments),
    }
}

fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    runtime.block_on(command)
}

fn start_logging(arguments: &Arguments) -> Arc<Log> {
    let is_demo = matches!(arguments.command, Command::Demo(_));
    let level = match arguments.log {
        Verbosity::Error => Level::ERROR,
        Verbosity::Warn => Level::WARN,
        // In the demo, the ladder tells what these lines would.
        Verbosity::Info if is_demo => Level::WARN,
        Verbosity::Info => Level::INFO,
    };
    // A target is matched by its beginning, so this takes all our crates and no library.
    let filter = Targets::new().with_target("simgate", level);
    let log = Arc::new(Log::default());
    let subscriber = tracing_subscriber::registry().with(LogLayer(log.clone()).with_filter(filter));
    let _ = tracing::subscriber::set_global_default(subscriber);
    log
}
