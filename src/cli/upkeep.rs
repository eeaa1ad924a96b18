//! `backup`, `restore`, `migrate` and `master-key rotate`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result};

use super::output::say;
use crate::{
    config::Config,
    store::{IfInUse, Redis, Rotation, RowCounts, Store},
};

/// Long enough for a server to see the new key file, which it looks at four times a second.
const ROTATION_PAUSE: Duration = Duration::from_millis(1500);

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

pub(super) async fn run(command: Command, config: &Config) -> Result<()> {
    match command {
        Command::Backup { folder } => back_up(config, &folder),
        Command::Restore {
            folder,
            replace,
            key,
        } => {
            let ind_bits = config.ind_bits();
            let if_in_use = if replace {
                IfInUse::Replace
            } else {
                IfInUse::Refuse
            };
            let counts = Store::restore(config, &folder, key.as_deref(), if_in_use, ind_bits)?;
            end_shared_keys(config).await?;
            say(format!(
                "Restored {}, and moved every sequence number ahead. \
                 Repeat any removal, barring or revocation since the backup.",
                describe(&counts)
            ))
        }
        Command::Migrate => {
            let counts = Store::migrate(config)?;
            say(format!(
                "Moved and verified {}. The SQLite files are no longer used.",
                describe(&counts)
            ))
        }
        Command::MasterKey(MasterKey::Rotate) => rotate(config).await,
    }
}

fn back_up(config: &Config, folder: &Path) -> Result<()> {
    let counts = Store::open(config)?.back_up(folder)?;
    say(format!(
        "{} holds {}. It opens only with {}, which is not in it.",
        folder.display(),
        describe(&counts),
        config.master_key().display()
    ))
}

/// A restore ends every key. Those in the database went with it; those in Redis did not.
async fn end_shared_keys(config: &Config) -> Result<()> {
    let store = Store::open(config)?;
    if let Some(redis) = Redis::open(config, &store).await? {
        redis.end_every_key().await.context(
            "the backup is restored, but Redis still has handsets' keys; \
             run this again once it is up",
        )?;
    }
    Ok(())
}

fn describe(counts: &RowCounts) -> String {
    format!(
        "{} subscribers, {} sequence numbers and {} certificate records",
        counts.rows_in("subscriber"),
        counts.rows_in("sqn"),
        counts.rows_in("issuance")
    )
}

/// On a single node this takes all three steps. Where nodes share a store it takes one, since the
/// operator must carry the key file to the others before the next.
async fn rotate(config: &Config) -> Result<()> {
    let store = Store::open(config)?;
    let redis = Redis::open(config, &store).await?;
    let is_shared = config.store.is_shared();
    loop {
        if !is_shared {
            tokio::time::sleep(ROTATION_PAUSE).await;
        }
        let step = match store.rotate(redis.as_deref()).await? {
            Rotation::Announced => 1,
            Rotation::Switched => 2,
            Rotation::Finished(retired) => return say(rotation_finished(config, &retired)),
        };
        if is_shared {
            return say(format!(
                "Step {step} of 3 is done. Copy {} to every node, \
                 wait until each logs that it is in use, and run this again.",
                config.master_key().display()
            ));
        }
    }
}

fn rotation_finished(config: &Config, retired: &Path) -> String {
    let other_nodes = if !config.store.is_shared() {
        ""
    } else if config.store.database.is_some() {
        " Copy it to every node."
    } else {
        " Each node has records of its own, so do not copy it: \
         run this once on each of the others."
    };
    format!(
        "{} holds the new key alone; back it up.{other_nodes} \
         Earlier backups need {}, so keep that with them.",
        config.master_key().display(),
        retired.display()
    )
}
