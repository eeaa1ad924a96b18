//! Walks over all the keys of one kind, for a restore and for a rotation of the master key.

use anyhow::Result;
use redis::cmd;

use super::{client::Redis, keys, scripts};

/// The cursor with which a SCAN begins, and by which Redis says that it is over.
const SCAN_START: u64 = 0;
/// Roughly how many keys Redis looks at in one step.
const SCAN_STEP: usize = 1000;

impl Redis {
    /// Deletes every bootstrap. Nothing is announced, since no node runs during a restore.
    pub(crate) async fn end_every_key(&self) -> Result<()> {
        let delete = async |key: &[u8]| self.run_command(cmd("DEL").arg(key)).await;
        self.for_each_key(keys::ALL_BOOTSTRAPS, delete).await
    }

    /// Seals every bootstrap, and the check of the master key, again with the current key.
    /// Challenges are left out.
    pub(in crate::store) async fn reseal(&self) -> Result<()> {
        let reseal = async |key: &[u8]| self.reseal_value(key).await;
        self.for_each_key(keys::ALL_SEALED, reseal).await
    }

    /// A value is left alone if it has gone, does not open, or is replaced meanwhile.
    async fn reseal_value(&self, key: &[u8]) -> Result<()> {
        let old: Option<Vec<u8>> = self.run_command(cmd("GET").arg(key)).await?;
        let Some(old) = old else {
            return Ok(());
        };
        let Ok(secret) = self.sealer.open(&[key], &old) else {
            return Ok(());
        };
        let new = self.sealer.seal(&[key], &secret)?;
        let mut call = scripts::SWAP.key(key);
        call.arg(old).arg(new);
        self.run_script(&call).await
    }

    async fn for_each_key(
        &self,
        pattern: &str,
        action: impl AsyncFn(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut cursor = SCAN_START;
        loop {
            let mut scan = cmd("SCAN");
            scan.arg(cursor);
            scan.arg("MATCH").arg(pattern);
            scan.arg("COUNT").arg(SCAN_STEP);
            let (next, found): (u64, Vec<Vec<u8>>) = self.run_command(&scan).await?;
            for key in &found {
                action(key).await?;
            }
            if next == SCAN_START {
                return Ok(());
            }
            cursor = next;
        }
    }
}
