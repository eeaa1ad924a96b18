//! `serve` and `check`.

use std::path::Path;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::{config::Config, node};

pub(super) fn check(path: &Path) -> Result<()> {
    node::check(&Config::load(path)?)?.iter().for_each(super::warn);
    super::say(format!("{} is valid", path.display()))
}

pub(super) async fn run(config: &Config) -> Result<()> {
    // The usual soft limit of 1024 descriptors is far below limits.connections.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let stop = stop_signal()?;
    let node = node::Node::start(config).await?;
    tracing::info!("ready");
    stop.await;
    tracing::info!("stopping");
    node.stop().await;
    Ok(())
}

/// Starts listening for SIGINT and SIGTERM. The future ends at the first.
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
