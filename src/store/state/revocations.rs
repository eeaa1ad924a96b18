//! Revokes certificates, lists them for a CRL, and keeps track of what an outside CA has been told.
//!
//! The column `reported` is 0 until the first attempt to tell that CA, and 1 after a success. After
//! a failure it is the time of the attempt with a minus sign. In falling order, the untried
//! therefore come first, and then those that failed longest ago.

use anyhow::{Result, bail};
use simgate_proto::UnixTime;

use super::{
    db::{CERTIFICATES_REVISION, StateDb},
    issuances::{Issuance, Selection, read_issuance},
};
use crate::store::sql::values;

const REPORTED: i64 = 1;

/// What a CRL says of one certificate.
pub(crate) struct RevokedCertificate {
    /// In lower-case hex.
    pub serial: String,
    pub revoked_at: UnixTime,
}

impl StateDb {
    /// Revokes the selected certificates, and gives the number that were valid until now.
    pub(crate) fn revoke(&self, selection: &Selection<'_>, now: UnixTime) -> Result<u64> {
        let (column, wanted) = match selection {
            Selection::All => bail!("name a serial number or a subscriber"),
            Selection::Serial(serial) => ("serial", *serial),
            Selection::Impi(impi) => ("impi", impi.as_str()),
        };
        let sql = format!(
            "UPDATE issuance SET revoked = ?2 \
             WHERE {column} = ?1 AND serial != '' AND revoked IS NULL AND expires >= ?2"
        );
        self.atomically(|| {
            let revoked = self
                .database
                .execute(&sql, values![wanted, now.seconds()])?;
            if revoked > 0 {
                self.database.raise_revision(CERTIFICATES_REVISION)?;
            }
            Ok(revoked)
        })
    }

    /// The revoked certificates from an authority that expire after `since`.
    pub(crate) fn revocations(
        &self,
        authority: &str,
        since: UnixTime,
    ) -> Result<Vec<RevokedCertificate>> {
        const SERIAL: usize = 0;
        const REVOKED: usize = 1;
        let sql = "SELECT serial, revoked FROM issuance \
                   WHERE revoked IS NOT NULL AND authority = ?1 AND expires > ?2";
        let parameters = values![authority, since.seconds()];
        self.database.query(sql, parameters, |row| {
            Ok(RevokedCertificate {
                serial: row.text(SERIAL)?.into(),
                revoked_at: row.time(REVOKED)?,
            })
        })
    }

    /// Some of the revoked certificates of which their outside CA has yet to hear.
    pub(crate) fn unreported(&self, now: UnixTime) -> Result<Vec<Issuance>> {
        let sql = "SELECT * FROM issuance \
                   WHERE revoked IS NOT NULL AND reported <= 0 AND expires > ?1 \
                   AND authority IN (SELECT id FROM authority WHERE origin = 'cmp') \
                   ORDER BY reported DESC LIMIT 100";
        self.database
            .query(sql, values![now.seconds()], read_issuance)
    }

    /// Notes an attempt to tell the outside CA. `failed_at` is `None` if it succeeded.
    pub(crate) fn set_reported(&self, id: &str, failed_at: Option<UnixTime>) -> Result<()> {
        let reported = match failed_at {
            Some(time) => -time.seconds(),
            None => REPORTED,
        };
        let sql = "UPDATE issuance SET reported = ?2 WHERE id = ?1";
        self.database.execute(sql, values![id, reported])?;
        Ok(())
    }
}
