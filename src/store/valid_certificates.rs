//! The certificates that are neither revoked nor expired, as a change to a subscriber has to deal with them.

use anyhow::Result;
use simgate_proto::{guss::Uss, identity::Impi};

use super::{
    certificates::{self, Issuance, Usage},
    spellings::Query,
    sql::{Database, values},
    state::StateDb,
    subscribers::SubscriberDb,
};
use simgate_common::clock;

/// A way to them, through whichever connection reaches their table.
pub(crate) struct ValidCertificates<'a> {
    database: &'a Database,
}

/// What is to be done to one certificate, which `id` names.
pub(crate) enum Amendment {
    Revoke {
        id: String,
    },
    /// From now on it signs in with these USSs.
    Narrow {
        id: String,
        uss: Vec<Uss>,
    },
}

impl StateDb {
    pub(crate) fn valid_certificates(&self) -> ValidCertificates<'_> {
        ValidCertificates {
            database: &self.database,
        }
    }
}

impl SubscriberDb {
    /// `None` on SQLite, where certificates are in another file and so cannot join a change's transaction.
    pub(crate) fn valid_certificates(&self) -> Option<ValidCertificates<'_>> {
        self.database.is_shared().then_some(ValidCertificates {
            database: &self.database,
        })
    }
}

impl ValidCertificates<'_> {
    /// Those issued to any of `impis`, in any case. There may be some of a user whose name differs in case too.
    pub(crate) fn spelled_like<'a>(
        &self,
        impis: impl IntoIterator<Item = &'a Impi>,
    ) -> Result<Vec<Issuance>> {
        let query = Query {
            select: "SELECT * FROM issuance",
            since: Some(("expires", clock::now().seconds())),
        };
        let mut found = self
            .database
            .spelled_like(query, impis, certificates::read)?;
        found.retain(|record| record.usage != Usage::CaDelivery && record.revoked.is_none());
        Ok(found)
    }

    /// The first few whose id is above `after`.
    pub(crate) fn page(&self, after: &str, limit: usize) -> Result<Vec<Issuance>> {
        let sql =
            "SELECT * FROM issuance WHERE id > ?1 AND serial != '' AND revoked IS NULL AND expires >= ?2
            ORDER BY id LIMIT ?3";
        self.database.all(
            sql,
            values![after, clock::now().seconds(), limit as i64],
            certificates::read,
        )
    }

    /// Amends them and tells the nodes, all in one step. Gives the number revoked.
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

    /// For a transaction that amends more than once. It must [`Self::announce`] only at its end, because others
    /// lock certificates first and the announcement second.
    pub(crate) fn amend_unannounced(&self, amendments: &[Amendment]) -> Result<u64> {
        let mut revoked = 0;
        for amendment in amendments {
            match amendment {
                Amendment::Revoke { id } => {
                    let sql = "UPDATE issuance SET revoked = ?2 WHERE id = ?1 AND revoked IS NULL";
                    revoked += self
                        .database
                        .execute(sql, values![&**id, clock::now().seconds()])?;
                }
                Amendment::Narrow { id, uss } => {
                    let sql = "UPDATE issuance SET uss = ?2 WHERE id = ?1";
                    self.database
                        .execute(sql, values![&**id, &*Uss::list_to_xml(uss)])?;
                }
            }
        }
        Ok(revoked)
    }

    /// Makes every node look at its certificates again, and sign a new CRL.
    pub(crate) fn announce(&self) -> Result<()> {
        self.database.revise(certificates::REVISION)
    }
}
