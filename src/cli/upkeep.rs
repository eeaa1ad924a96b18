//! `backup`, `restore`, `migrate` and `master-key rotate`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};

use super::say;
use crate::{
    config::Config,
    store::{Counts, Redis, Rotation, Store},
};

/// Long enough for a server to see the new file, which it looks at four times a second.
const NOTICE: Duration = Duration::from_millis(1500);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Copy subscribers, sequence numbers and certificates into a new folder, also while `serve` runs
    Backup { folder: PathBuf },
    /// Bring back a backup, with every sequence number moved safely ahead. Stop `serve` first
    Restore {
        folder: PathBuf,
        /// Put the backup's subscribers in place of those in the store
        #[arg(long)]
        replace: bool,
        /// The retired master key, for a backup from before a rotation
        #[arg(long, value_name = "FILE")]
        key: Option<PathBuf>,
    },
    /// Move the SQLite store in data_dir into the PostgreSQL database, and verify the copy. Stop `serve` first
    Migrate,
    /// The key that seals every stored secret
    #[command(subcommand)]
    MasterKey(MasterKey),
}

#[derive(clap::Subcommand)]
pub(super) enum MasterKey {
    /// Seal everything with a new key, also while `serve` runs. If it is interrupted, run it again
    Rotate,
}

fn rows(counts: &Counts) -> String {
    let count = |table| {
        counts
            .iter()
            .find(|(name, _)| *name == table)
            .map_or(0, |(_, count)| *count)
    };
    format!(
        "{} subscribers, {} sequence numbers and {} certificate records",
        count("subscriber"),
        count("sqn"),
        count("issuance")
    )
}

async fn rotate(config: &Config) -> Result<()> {
    let (store, path) = (Store::open(config)?, config.master_key());
    let (redis, is_shared) = (Redis::open(config, &store).await?, config.store.is_shared());
    loop {
        if !is_shared {
            tokio::time::sleep(NOTICE).await;
        }
        let (path, step) = match store.rotate(redis.as_deref()).await? {
            Rotation::Announced => (path.display(), 1),
            Rotation::Switched => (path.display(), 2),
            Rotation::Finished(retired) => {
                let others = match (is_shared, &config.store.database) {
                    (false, _) => "",
                    (true, Some(_)) => " Copy it to every node.",
                    (true, None) => {
                        " Each node has records of its own, so do not copy it: run this once on each of the others."
                    }
                };
                return say(format!(
                    "{} holds the new key alone; back it up.{others} Earlier backups need {}, so keep that with them.",
                    path.display(),
                    retired.display()
                ));
            }
        };
        if is_shared {
            return say(format!(
                "Step {step} of 3 is done. Copy {path} to every node, wait until each logs that it is in use, and run this again."
            ));
        }
    }
}

pub(super) async fn run(command: Command, config: &Config) -> Result<()> {
    match command {
        Command::Backup { folder } => {
            let counts = Store::open(config)?.back_up(&folder)?;
            say(format!(
                "{} holds {}. It opens only with {}, which is not in it.",
                folder.display(),
                rows(&counts),
                config.master_key().display()
            ))
        }
        Command::Restore {
            folder,
            replace,
            key,
        } => {
            let counts = Store::restore(
                config,
                &folder,
                key.as_deref(),
                replace,
                config.hss().map(|hss| hss.ind_bits).unwrap_or_default(),
            )?;
            if let Some(redis) = Redis::open(config, &Store::open(config)?).await? {
                redis.end_every_key().await.context("the backup is restored, but Redis still has handsets' keys; run this again once it is up")?;
            }
            say(format!(
                "Restored {}, and moved every sequence number ahead. Repeat any removal, barring or revocation since the backup.",
                rows(&counts)
            ))
        }
        Command::Migrate => say(format!(
            "Moved and verified {}. The SQLite files are no longer used.",
            rows(&Store::migrate(config)?)
        )),
        Command::MasterKey(MasterKey::Rotate) => rotate(config).await,
    }
}
