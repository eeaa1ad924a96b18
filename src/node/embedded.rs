//! Starts a node inside another program, as the source of keys for the tower layer.

use std::{path::Path, sync::Arc};

use anyhow::{Context, Result};

use super::{lifecycle::Node, peers::NafUse};
use crate::{
    config::Config,
    naf::{Naf, StartError},
    observe::Recorder,
};

impl Naf {
    /// Starts the roles in a simgate configuration file, in this process.
    ///
    /// Keys come from its `[bsf]` if it has one, and else from the BSF under `[nbsp]` or
    /// `[diameter]`.
    pub async fn start(config: impl AsRef<Path>) -> Result<Self, StartError> {
        let started = start(config.as_ref()).await;
        started.map_err(|error| StartError(format!("{error:#}")))
    }
}

async fn start(path: &Path) -> Result<Naf> {
    let config = Config::load(path)?;
    let recorder = Arc::new(Recorder::new(None));
    recorder.configure(&config.log);
    let node = Node::launch(&config, NafUse::Layer, recorder).await?;
    let authenticator = node.roles.authenticator.clone();
    Ok(Naf {
        authenticator: authenticator
            .context("the configuration has no [bsf], [nbsp] or [diameter] to take keys from")?,
        stall_timeout: config.limits.stall_timeout,
        _running: Arc::new(node),
    })
}
