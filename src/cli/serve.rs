//! `serve` and `check`.

use std::{path::Path, sync::Arc};

use anyhow::{Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use super::say;
use crate::{
    config::Config,
    node,
    observe::{Event, Log, Recorder},
};

pub(super) async fn check(path: &Path, connect: bool) -> Result<()> {
    let config = Config::load(path)?;
    node::check(&config)?.iter().for_each(super::warn);
    say(format!("{} is valid", path.display()))?;
    if !connect {
        return Ok(());
    }
    let probes = node::connect(&config).await?;
    for probe in &probes.all {
        match &probe.outcome {
            Ok(()) => say(format!("{}: answers", probe.name))?,
            Err(error) => say(format!("{}: FAILS: {error:#}", probe.name))?,
        }
    }
    if probes.has_database {
        node::open_decisions(&config)?.iter().for_each(super::warn);
    }
    ensure!(
        probes.all.iter().all(|probe| probe.outcome.is_ok()),
        "not all that the configuration names can be reached"
    );
    Ok(())
}

pub(super) async fn run(path: &Path, log: Arc<Log>) -> Result<()> {
    let config = Config::load(path)?;
    log.write_in_background();
    let recorder = Arc::new(Recorder::new(Some(log)));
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
    let node = node::Node::start(&config, recorder.clone()).await?;
    tracing::info!("ready");
    loop {
        tokio::select! {
            () = &mut stop => break,
            _ = hang_up.recv() => {}
        }
        match async { node.reload(&Config::load(path)?).await }.await {
            Ok(()) => tracing::info!("reloaded"),
            Err(error) => recorder.record(Event::ReloadFailed(&error)),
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
