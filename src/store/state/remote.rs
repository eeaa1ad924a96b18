//! What an HSS on Zh last said of each of its subscribers, in the table `remote`.

use anyhow::Result;
use simgate_proto::{UnixTime, guss::Guss, identity::Impi};

use super::db::StateDb;
use crate::store::{guss_xml::checked_xml, sql::values};

/// How long a profile without a key is kept after the HSS was asked. It must outlast the challenge,
/// which lives 60 seconds and could still yield a key. The rest is a margin.
const KEEP_SECONDS: i64 = 600;

/// What an HSS last said of a subscriber over Zh.
pub(crate) struct RemoteProfile {
    /// A random number, chosen when the profile is first stored. The subscriber's challenges and
    /// keys carry it, and so end when the profile is forgotten.
    pub generation: i64,
    /// `None` if the HSS sent none.
    pub guss: Option<Guss>,
}

/// How the GUSS that an HSS has just sent stands to the stored one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum GussChange {
    /// It is the same, or nothing was stored for the subscriber.
    Unchanged,
    /// It differs, so a cached key may carry a USS that no longer holds.
    Changed,
}

impl StateDb {
    pub(crate) fn remote(&self, impi: &Impi) -> Result<Option<RemoteProfile>> {
        const GENERATION: usize = 0;
        const GUSS: usize = 1;
        let sql = "SELECT generation, guss FROM remote WHERE impi = ?1";
        self.database.query_one(sql, values![impi.as_str()], |row| {
            Ok(RemoteProfile {
                generation: row.int(GENERATION)?,
                guss: row.optional_text(GUSS)?.map(Guss::parse).transpose()?,
            })
        })
    }

    /// Stores what the HSS has just said. A profile that exists keeps its generation.
    pub(crate) fn put_remote(
        &self,
        impi: &Impi,
        guss: Option<Guss>,
        now: UnixTime,
    ) -> Result<RemoteProfile> {
        let sql = "INSERT INTO remote VALUES (?1, ?2, ?3, ?4) \
                   ON CONFLICT (impi) DO UPDATE SET guss = ?3, asked = ?4 RETURNING generation";
        let xml = guss.as_ref().map(checked_xml).transpose()?;
        let new_generation: i64 = rand::random();
        let parameters = values![impi.as_str(), new_generation, xml.as_deref(), now.seconds()];
        let generation = self.database.query_number(sql, parameters)?;
        Ok(RemoteProfile { generation, guss })
    }

    /// Deletes a profile, which ends the subscriber's keys.
    pub(crate) fn forget_remote(&self, impi: &Impi) -> Result<()> {
        let sql = "DELETE FROM remote WHERE impi = ?1";
        self.database.execute(sql, values![impi.as_str()])?;
        Ok(())
    }

    /// Deletes the profiles of those who have no key, nor a challenge that could still yield one.
    pub(crate) fn sweep_remote(&self, now: UnixTime) -> Result<()> {
        let sql = "DELETE FROM remote WHERE asked < ?1 \
                   AND NOT EXISTS (SELECT 1 FROM bootstrap WHERE impi = remote.impi)";
        self.database
            .execute(sql, values![now.seconds() - KEEP_SECONDS])?;
        Ok(())
    }
}
