//! `serve` and `check`.

use std::path::Path;

use anyhow::{Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use super::say;
use crate::{
    config::Config,
    node,
    observe::{lines, metrics},
};

pub(super) async fn check(path: &Path, connect: bool) -> Result<()> {
    let config = Config::load(path)?;
    node::check(&config)?.iter().for_each(super::warn);
    say(format!("{} is valid", path.display()))?;
    let outcomes = if connect {
        node::connect(&config).await?
    } else {
        Vec::new()
    };
    for (name, outcome) in &outcomes {
        say(outcome.as_ref().map_or_else(
            |error| format!("{name}: FAILS: {error:#}"),
            |()| format!("{name}: answers"),
        ))?;
    }
    let has_database = outcomes.first().is_some_and(|(_, outcome)| outcome.is_ok());
    if has_database {
        node::open_decisions(&config)?.iter().for_each(super::warn);
    }
    ensure!(
        outcomes.iter().all(|(_, outcome)| outcome.is_ok()),
        "not all that the configuration names can be reached"
    );
    Ok(())
}

pub(super) async fn run(path: &Path) -> Result<()> {
    let config = Config::load(path)?;
    lines::configure(&config.log);
    lines::detach();
    // The usual soft limit of 1024 descriptors is far below limits.connections.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
    let (mut stop, mut hang_up) = (
        std::pin::pin!(stop_signal()?),
        signal(SignalKind::hangup())?,
    );
    let node = node::Node::start(&config).await?;
    tracing::info!("ready");
    loop {
        tokio::select! {
            () = &mut stop => break,
            _ = hang_up.recv() => {}
        }
        match async { node.reload(&Config::load(path)?).await }.await {
            Ok(()) => tracing::info!("reloaded"),
            Err(error) => {
                metrics::RELOAD_FAILURES.add();
                tracing::error!("nothing was reloaded: {error:#}");
            }
        }
    }
    tracing::info!("stopping");
    node.stop(stop_signal()?).await;
    Ok(())
}

/// Starts listening for SIGINT and SIGTERM. The future ends at the first.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
