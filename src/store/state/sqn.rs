//! Each card's sequence number, in the table `sqn`.
//!
//! An SQN is known in two places. The operator provisions one with the subscriber, and the server
//! counts on from it here. A row holds `last`, the latest SQN that was used, and `floor`, the
//! highest provisioned one that has been taken into account.
//!
//! A provisioned SQN counts only while it is above the floor, and so only once. Otherwise it would
//! undo a resynchronisation that has moved `last` below it.
//!
//! A row outlives its subscriber, so that adding a card again repeats no number.

use anyhow::Result;
use simgate_proto::{aka::Sqn, identity::Imsi};

use super::db::StateDb;
use crate::store::sql::{Row, values};

/// A card that has had no challenge yet has no row, which counts as zeros.
#[derive(Default)]
struct SqnRow {
    last: Sqn,
    floor: Sqn,
}

impl StateDb {
    /// The SQN to count on from.
    pub(crate) fn sqn(&self, imsi: &Imsi, provisioned: Sqn) -> Result<Sqn> {
        let SqnRow { last, floor } = self.sqn_row(imsi)?.unwrap_or_default();
        if provisioned > floor {
            Ok(last.max(provisioned))
        } else {
            Ok(last)
        }
    }

    /// Replaces the SQN with what `step` makes of it, and gives the new one. No other node gets
    /// between the reading and the writing.
    pub(crate) fn advance_sqn(
        &self,
        imsi: &Imsi,
        provisioned: Sqn,
        step: impl FnOnce(Sqn) -> Result<Sqn>,
    ) -> Result<Sqn> {
        self.atomically(|| {
            self.database.lock(imsi.as_str())?;
            let current = self.sqn(imsi, provisioned)?;
            let next = step(current)?;
            self.put_sqn(imsi, next, provisioned)?;
            Ok(next)
        })
    }

    /// Writes a card's row. The caller must have that row, or the whole store, to itself.
    pub(in crate::store) fn put_sqn(&self, imsi: &Imsi, last: Sqn, provisioned: Sqn) -> Result<()> {
        let sql = "INSERT INTO sqn VALUES (?1, ?2, ?3) ON CONFLICT (imsi) DO UPDATE
            SET last = ?2, floor = CASE WHEN sqn.floor > ?3 THEN sqn.floor ELSE ?3 END";
        let last = last.value() as i64;
        let floor = provisioned.value() as i64;
        self.database
            .execute(sql, values![imsi.as_str(), last, floor])?;
        Ok(())
    }

    fn sqn_row(&self, imsi: &Imsi) -> Result<Option<SqnRow>> {
        const LAST: usize = 0;
        const FLOOR: usize = 1;
        let sql = "SELECT last, floor FROM sqn WHERE imsi = ?1";
        self.database.query_one(sql, values![imsi.as_str()], |row| {
            Ok(SqnRow {
                last: read_sqn(row, LAST)?,
                floor: read_sqn(row, FLOOR)?,
            })
        })
    }
}

fn read_sqn(row: &Row<'_>, column: usize) -> Result<Sqn> {
    let number = u64::try_from(row.int(column)?)?;
    Ok(Sqn::new(number)?)
}
