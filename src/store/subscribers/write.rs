//! The statements that change one subscriber. They belong inside [`SubscriberDb::atomically`].

use anyhow::{Result, ensure};
use simgate_proto::identity::{Impi, Imsi};

use super::{db::SubscriberDb, record::StoredSubscriber, row::SubscriberRow};
use crate::store::sql::values;

impl SubscriberDb {
    /// Adds a subscriber whose IMSI and IMPI the caller has found to be free.
    pub(crate) fn insert(&self, subscriber: &StoredSubscriber) -> Result<()> {
        let sql = "INSERT INTO subscriber \
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12) \
                   ON CONFLICT DO NOTHING";
        let row = SubscriberRow::new(subscriber, &self.sealer)?;
        let inserted = self.database.execute(sql, &row.cells())?;
        ensure!(
            inserted == 1,
            "another command added {} meanwhile; try again",
            subscriber.imsi
        );
        Ok(())
    }

    /// Replaces the subscriber who has the same IMSI.
    pub(crate) fn update(&self, subscriber: &StoredSubscriber) -> Result<()> {
        let sql = "UPDATE subscriber SET impi = ?2, msisdn = ?3, algorithm = ?4, sealed = ?5, \
                   amf = ?6, sqn = ?7, generation = ?8, guss = ?9, gba_u = ?10, barred = ?11, \
                   identity_sources = ?12 WHERE imsi = ?1";
        let row = SubscriberRow::new(subscriber, &self.sealer)?;
        self.database.execute(sql, &row.cells())?;
        Ok(())
    }

    pub(crate) fn delete(&self, imsi: &Imsi) -> Result<()> {
        let sql = "DELETE FROM subscriber WHERE imsi = ?1";
        self.database.execute(sql, values![imsi.as_str()])?;
        Ok(())
    }

    /// Changes [`Self::impi_generation`], which ends the keys that carry the old one.
    pub(crate) fn renew_impi_generation(&self, impi: &Impi) -> Result<()> {
        let sql = "INSERT INTO impi_generation VALUES (?1, ?2) \
                   ON CONFLICT (impi) DO UPDATE SET generation = ?2";
        let normal = impi.normalised();
        let generation: i64 = rand::random();
        self.database
            .execute(sql, values![normal.as_str(), generation])?;
        Ok(())
    }
}
