//! Finds numbers and IMPIs that more than one subscriber holds.
//!
//! A subscriber holds their MSISDN, and any number in a USS that the operator wrote out. The table
//! `written_number` is an index of the latter.

use anyhow::Result;
use simgate_proto::identity::{Impi, Imsi, Msisdn};

use super::db::SubscriberDb;
use crate::store::sql::{Engine, FOLDED_IMPI, parse_only_column, values};

/// A condition on the row `own`, which has an IMSI and a number.
pub(super) const ANOTHER_HOLDS_NUMBER: &str = "(
    EXISTS (SELECT 1 FROM subscriber other
        WHERE other.msisdn = own.msisdn AND other.imsi != own.imsi) OR
    EXISTS (SELECT 1 FROM written_number other
        WHERE other.msisdn = own.msisdn AND other.imsi != own.imsi))";

impl SubscriberDb {
    /// Replaces the subscriber's entries in the index of written numbers.
    pub(crate) fn set_written_numbers(&self, imsi: &Imsi, numbers: &[Msisdn]) -> Result<()> {
        let delete = "DELETE FROM written_number WHERE imsi = ?1";
        self.database.execute(delete, values![imsi.as_str()])?;
        let insert = "INSERT INTO written_number VALUES (?1, ?2)";
        for number in numbers {
            self.database
                .execute(insert, values![imsi.as_str(), number.as_str()])?;
        }
        Ok(())
    }

    /// The first few who hold a number, in the order of their IMSIs.
    pub(crate) fn holders_of(&self, number: &Msisdn, limit: usize) -> Result<Vec<Imsi>> {
        let sql = "SELECT imsi FROM subscriber WHERE msisdn = ?1
            UNION SELECT imsi FROM written_number WHERE msisdn = ?1 ORDER BY imsi LIMIT ?2";
        let parameters = values![number.as_str(), limit as i64];
        self.database.query(sql, parameters, parse_only_column)
    }

    /// The first few numbers in the whole store that have more than one holder.
    pub(crate) fn shared_numbers(&self, limit: usize) -> Result<Vec<Msisdn>> {
        let sql = format!(
            "SELECT msisdn FROM subscriber WHERE msisdn IS NOT NULL
                GROUP BY msisdn HAVING count(*) > 1
             UNION SELECT msisdn FROM written_number own WHERE {ANOTHER_HOLDS_NUMBER}
             ORDER BY msisdn LIMIT ?1"
        );
        self.database
            .query(&sql, values![limit as i64], parse_only_column)
    }

    /// The first few IMPIs, in normal form, that are stored in more than one spelling.
    pub(crate) fn shared_impis(&self, limit: usize) -> Result<Vec<Impi>> {
        // Folding lowers the user's part too, where case does tell two subscribers apart. So rows
        // are also grouped by that part as it is written.
        let user_part = match self.database.engine {
            Engine::Sqlite(_) => "substr(impi, 1, instr(impi, '@'))",
            Engine::Postgres(_) => "split_part(impi, '@', 1)",
        };
        // Of two spellings at least one is not folded, so the search starts from those few.
        let sql = format!(
            "WITH unusual AS (SELECT impi FROM subscriber WHERE impi != {FOLDED_IMPI}),
             alike AS (
                SELECT impi FROM unusual
                UNION ALL SELECT impi FROM subscriber
                    WHERE impi IN (SELECT {FOLDED_IMPI} FROM unusual)
             )
             SELECT min(impi) FROM alike GROUP BY {FOLDED_IMPI}, {user_part}
             HAVING count(*) > 1 ORDER BY 1 LIMIT ?1"
        );
        let spellings = self
            .database
            .query(&sql, values![limit as i64], parse_only_column)?;
        Ok(spellings.iter().map(Impi::normalised).collect())
    }
}
