//! `serve`, which runs a node until a signal stops it, and `check`, which only loads one.

use std::{path::Path, pin::pin, sync::Arc};

use anyhow::{Result, ensure};
use tokio::signal::unix::{SignalKind, signal};

use super::{
    descriptors,
    output::{say, warn},
    signals::stop_signal,
};
use crate::{
    config::Config,
    node::{self, Node},
    observe::{Event, Log, Recorder},
};

pub(super) fn check(path: &Path) -> Result<Config> {
    let config = Config::load(path)?;
    for warning in node::check(&config)? {
        warn(warning);
    }
    say(format!("{} is valid", path.display()))?;
    Ok(config)
}

pub(super) async fn check_and_connect(path: &Path) -> Result<()> {
    let config = check(path)?;
    let probes = node::connect(&config).await?;
    for probe in &probes.all {
        match &probe.outcome {
            Ok(()) => say(format!("{}: answers", probe.name))?,
            Err(error) => say(format!("{}: FAILS: {error:#}", probe.name))?,
        }
    }
    if probes.has_database {
        for decision in node::open_decisions(&config)? {
            warn(decision);
        }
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
    descriptors::raise_limit();
    // These come before the start, so that a signal during it is not lost.
    let mut stop = pin!(stop_signal()?);
    let mut hang_up = signal(SignalKind::hangup())?;

    let recorder = Arc::new(Recorder::new(Some(log)));
    let node = Node::start(&config, recorder.clone()).await?;
    tracing::info!("ready");
    loop {
        tokio::select! {
            () = &mut stop => break,
            _ = hang_up.recv() => {}
        }
        match reload(&node, path).await {
            Ok(()) => tracing::info!("reloaded"),
            Err(error) => recorder.record(Event::ReloadFailed(&error)),
        }
    }
    tracing::info!("stopping");
    // A second signal cuts the drain short.
    node.stop(stop_signal()?).await;
    Ok(())
}

async fn reload(node: &Node, path: &Path) -> Result<()> {
    node.reload(&Config::load(path)?).await
}
