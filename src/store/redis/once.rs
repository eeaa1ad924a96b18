//! Secrets that are given out at most once, which is how challenges on Ub await their answer.
//!
//! Each is filed under the epoch, so that one which a failover brings back is never found.

use std::{sync::atomic::Ordering, time::Duration};

use anyhow::{Result, bail};
use simgate_proto::identity::Impi;
use zeroize::Zeroizing;

use super::{client::Redis, epoch::spare_epoch_name, scripts};
use crate::store::outage::Outage;

/// What the sealed secret is bound to.
fn binding(name: &str) -> [&str; 2] {
    ["once", name]
}

impl Redis {
    /// Keeps a secret for [`Self::take_once`]. If its owner then has more than `share` of them,
    /// their oldest is dropped.
    pub(crate) async fn put_once(
        &self,
        name: &str,
        secret: &[u8],
        lifetime: Duration,
        owner: &Impi,
        share: usize,
    ) -> Result<()> {
        self.ensure_room()?;
        let sealed = self.sealer.seal(&binding(name), secret)?;
        let mut call = scripts::PUT_ONCE.arg(spare_epoch_name());
        call.arg(name)
            .arg(sealed)
            .arg(lifetime.as_millis() as u64)
            .arg(owner.as_str())
            .arg(share);
        self.run_script(&call).await
    }

    /// Gives a secret out and deletes it, in one step. One that does not open counts as missing.
    pub(crate) async fn take_once(&self, name: &str) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let mut call = scripts::TAKE_ONCE.arg(spare_epoch_name());
        call.arg(name);
        let sealed: Option<Vec<u8>> = self.run_script(&call).await?;
        Ok(sealed.and_then(|sealed| self.sealer.open(&binding(name), &sealed).ok()))
    }

    /// The last of Redis's memory is kept for the nonce counts of those who are signed in.
    fn ensure_room(&self) -> Result<()> {
        if self.is_nearly_full.load(Ordering::Relaxed) {
            bail!(Outage(
                "Redis uses over 90% of its maxmemory, so no new challenge is given".into()
            ));
        }
        Ok(())
    }
}
