//! The file `serve.lock`, which keeps `restore` and `migrate` from running beside a server.
//!
//! It covers only processes with the same `data_dir`. `transfer` asks PostgreSQL about the others.
//! Where the file cannot be created, the caller goes on without a lock.

use std::fs::File;

use anyhow::{Result, bail};

use crate::config::Config;

/// Takes the lock together with any other servers, until the file is dropped. It waits for a
/// command that holds the lock alone.
pub(crate) fn lock_for_serving(config: &Config) -> Result<Option<File>> {
    let Some(file) = create_lock_file(config) else {
        return Ok(None);
    };
    file.lock_shared()?;
    Ok(Some(file))
}

/// Takes the lock alone, until the file is dropped. It fails at once if a server holds it.
pub(super) fn lock_out_servers(config: &Config) -> Result<Option<File>> {
    let Some(file) = create_lock_file(config) else {
        return Ok(None);
    };
    if file.try_lock().is_err() {
        bail!("`serve` is running on this store; stop it first");
    }
    Ok(Some(file))
}

fn create_lock_file(config: &Config) -> Option<File> {
    File::create(config.data_dir.join("serve.lock")).ok()
}
