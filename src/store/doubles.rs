//! Finds numbers and IMPIs that more than one subscriber holds.
//!
//! A subscriber holds their MSISDN, and any number in a USS that the operator wrote out. The table
//! `written_number` is an index of the latter.

use anyhow::Result;
use simgate_proto::identity::{Impi, Imsi, Msisdn};

use super::{
    spellings::FOLDED,
    sql::{Row, values},
    subscribers::SubscriberDb,
};

pub(super) fn read_number(row: &Row<'_>) -> Result<Msisdn> {
    Ok(row.text(0)?.parse()?)
}

/// A condition on the row `own`, which has an IMSI and a number: another subscriber holds that number too.
pub(super) const IS_SHARED: &str = "(
    EXISTS (SELECT 1 FROM subscriber other WHERE other.msisdn = own.msisdn AND other.imsi != own.imsi) OR
    EXISTS (SELECT 1 FROM written_number other WHERE other.msisdn = own.msisdn AND other.imsi != own.imsi))";

impl SubscriberDb {
    pub(crate) fn set_written_numbers(&self, imsi: &Imsi, numbers: &[Msisdn]) -> Result<()> {
        self.database.execute(
            "DELETE FROM written_number WHERE imsi = ?1",
            values![imsi.as_str()],
        )?;
        for number in numbers {
            let sql = "INSERT INTO written_number VALUES (?1, ?2)";
            self.database
                .execute(sql, values![imsi.as_str(), number.as_str()])?;
        }
        Ok(())
    }

    /// The first few, by IMSI.
    pub(crate) fn holders_of(&self, number: &Msisdn, limit: usize) -> Result<Vec<Imsi>> {
        let sql = "SELECT imsi FROM subscriber WHERE msisdn = ?1
            UNION SELECT imsi FROM written_number WHERE msisdn = ?1 ORDER BY imsi LIMIT ?2";
        self.database
            .all(sql, values![number.as_str(), limit as i64], |row| {
                Ok(row.text(0)?.parse()?)
            })
    }

    /// The first few in the whole store.
    pub(crate) fn shared_numbers(&self, limit: usize) -> Result<Vec<Msisdn>> {
        let sql = format!(
            "SELECT msisdn FROM subscriber WHERE msisdn IS NOT NULL GROUP BY msisdn HAVING count(*) > 1
             UNION SELECT msisdn FROM written_number own WHERE {IS_SHARED} ORDER BY msisdn LIMIT ?1"
        );
        self.database.all(&sql, values![limit as i64], read_number)
    }

    /// The first few IMPIs, in normal form, that are stored in more than one spelling.
    pub(crate) fn shared_impis(&self, limit: usize) -> Result<Vec<Impi>> {
        // Folding lowers the user's part too, where case does tell two subscribers apart.
        let user = if self.database.is_shared() {
            "split_part(impi, '@', 1)"
        } else {
            "substr(impi, 1, instr(impi, '@'))"
        };
        let sql = format!(
            "WITH unusual AS (SELECT impi FROM subscriber WHERE impi != {FOLDED}),
             alike AS (
                SELECT impi FROM unusual
                UNION ALL SELECT impi FROM subscriber WHERE impi IN (SELECT {FOLDED} FROM unusual)
             )
             SELECT min(impi) FROM alike GROUP BY {FOLDED}, {user} HAVING count(*) > 1 ORDER BY 1 LIMIT ?1"
        );
        self.database.all(&sql, values![limit as i64], |row| {
            Ok(row.text(0)?.parse::<Impi>()?.normalised())
        })
    }
}
