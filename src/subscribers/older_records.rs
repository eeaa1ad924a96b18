//! Brings the GUSSs that an earlier release stored up to date.
//!
//! Those do not record where their identities came from. Finding that out takes the templates of
//! the configuration, so it is done here, before each change and at each start.

use anyhow::{Context, Result};
use simgate_proto::identity::Imsi;

use super::{registry::Registry, written_identities::written_numbers};
use crate::store::{IdentitySource, StoredGuss};

impl Registry {
    /// Records where the identities came from in each GUSS that does not say so yet. The identities
    /// themselves stay as they are.
    pub(super) fn examine_older_records(&self) -> Result<()> {
        loop {
            let page = self.subscribers.unexamined()?;
            if page.is_empty() {
                return Ok(());
            }
            self.subscribers.atomically(|| {
                for imsi in &page {
                    self.examine_record(imsi)
                        .with_context(|| format!("cannot read the subscriber {imsi}"))?;
                }
                Ok(())
            })?;
        }
    }

    fn examine_record(&self, imsi: &Imsi) -> Result<()> {
        // Another process may have removed the subscriber, or examined them first.
        let Some(mut subscriber) = self.subscribers.lock(imsi)? else {
            return Ok(());
        };
        let Some(older) = subscriber.guss.take().filter(is_unexamined) else {
            return Ok(());
        };
        subscriber.guss = Some(self.home_network.classify_older(older.guss, &subscriber));
        self.subscribers.update(&subscriber)?;
        let numbers = written_numbers(&subscriber);
        self.subscribers.set_written_numbers(imsi, &numbers)
    }
}

/// A GUSS with no USS counts too. It is stored again all the same, which marks it as examined.
fn is_unexamined(stored: &StoredGuss) -> bool {
    let mut sources = stored.sources.iter();
    sources.all(|source| *source == IdentitySource::Unexamined)
}
