//! The certificates that are neither revoked nor expired, which a change to a subscriber has to
//! deal with.
//!
//! On PostgreSQL the subscribers' connection reaches them too, so they can be amended in the
//! transaction of the change. On SQLite they are in the other file.

use anyhow::Result;
use simgate_common::clock;
use simgate_proto::{guss::Uss, identity::Impi};

use super::{
    sql::{Database, ImpiQuery, NotBefore, values},
    state::{CERTIFICATES_REVISION, Issuance, StateDb, Usage, read_issuance},
    subscribers::SubscriberDb,
};

/// The queries on valid certificates, over whichever connection reaches their table.
pub(crate) struct ValidCertificates<'a> {
    database: &'a Database,
}

/// What is to be done to the certificate whose record has this `id`.
pub(crate) enum Amendment {
    /// It goes on the CRL.
    Revoke { id: String },
    /// From now on it signs in with these USSs.
    Narrow { id: String, uss: Vec<Uss> },
}

impl StateDb {
    pub(crate) fn valid_certificates(&self) -> ValidCertificates<'_> {
        ValidCertificates {
            database: &self.database,
        }
    }
}

impl SubscriberDb {
    /// Gives `None` on SQLite, where certificates cannot join a change's transaction.
    pub(crate) fn valid_certificates(&self) -> Option<ValidCertificates<'_>> {
        let database = &self.database;
        database
            .is_shared()
            .then_some(ValidCertificates { database })
    }
}

impl ValidCertificates<'_> {
    /// Those issued to any of `impis`, however spelled. Among them may be some of another user,
    /// whose name differs only in case.
    pub(crate) fn spelled_like<'a>(
        &self,
        impis: impl IntoIterator<Item = &'a Impi>,
    ) -> Result<Vec<Issuance>> {
        let query = ImpiQuery {
            select: "SELECT * FROM issuance",
            not_before: Some(NotBefore {
                column: "expires",
                seconds: clock::now().seconds(),
            }),
        };
        let mut found = self.database.spelled_like(query, impis, read_issuance)?;
        found.retain(|record| record.usage != Usage::CaDelivery && record.revoked.is_none());
        Ok(found)
    }

    /// The first few whose id is above `after`.
    pub(crate) fn page(&self, after: &str, limit: usize) -> Result<Vec<Issuance>> {
        let sql = "SELECT * FROM issuance \
                   WHERE id > ?1 AND serial != '' AND revoked IS NULL AND expires >= ?2 \
                   ORDER BY id LIMIT ?3";
        let parameters = values![after, clock::now().seconds(), limit as i64];
        self.database.query(sql, parameters, read_issuance)
    }

    /// Makes the amendments and tells the nodes, in one transaction. Gives the number revoked.
    pub(crate) fn amend(&self, amendments: &[Amendment]) -> Result<u64> {
        if amendments.is_empty() {
            return Ok(0);
        }
        self.database.atomically(|| {
            let revoked = self.amend_unannounced(amendments)?;
            self.announce()?;
            Ok(revoked)
        })
    }

    /// As [`Self::amend`], for a transaction that amends more than once. That must call
    /// [`Self::announce`] only at its end. Others lock the certificates' rows first and the
    /// revision's second, and the opposite order could deadlock with them.
    pub(crate) fn amend_unannounced(&self, amendments: &[Amendment]) -> Result<u64> {
        let mut revoked = 0;
        for amendment in amendments {
            match amendment {
                Amendment::Revoke { id } => revoked += self.revoke(id)?,
                Amendment::Narrow { id, uss } => self.narrow(id, uss)?,
            }
        }
        Ok(revoked)
    }

    /// Makes every node look at its certificates again, and sign a new CRL.
    pub(crate) fn announce(&self) -> Result<()> {
        self.database.raise_revision(CERTIFICATES_REVISION)
    }

    /// Gives 1, or 0 if someone else has revoked it first.
    fn revoke(&self, id: &str) -> Result<u64> {
        let sql = "UPDATE issuance SET revoked = ?2 WHERE id = ?1 AND revoked IS NULL";
        self.database
            .execute(sql, values![id, clock::now().seconds()])
    }

    fn narrow(&self, id: &str, uss: &[Uss]) -> Result<()> {
        let sql = "UPDATE issuance SET uss = ?2 WHERE id = ?1";
        let xml = Uss::list_to_xml(uss);
        self.database.execute(sql, values![id, xml.as_str()])?;
        Ok(())
    }
}
