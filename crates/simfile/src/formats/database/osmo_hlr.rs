//! osmo-hlr's database, which has the subscribers in `subscriber` and their keys in `auc_3g`.

use anyhow::Result;
use rusqlite::Connection;

use super::queries::{count, has_column, read_subscribers};
use crate::{collector::Collector, column::Column};

/// Every subscriber, with or without keys.
///
/// The algorithms are numbered as in libosmocore. With TUAK, `op` and `opc` hold TOP and TOPc.
const QUERY: &str = "SELECT s.id, s.imsi, s.msisdn,
        CASE algo_id_3g WHEN 5 THEN 'milenage' WHEN 4 THEN 'xor' WHEN 7 THEN 'tuak' \
            ELSE 'unknown' END AS algorithm, k,
        iif(algo_id_3g = 7, NULL, opc) AS milenage_opc,
        iif(algo_id_3g = 7, NULL, op) AS milenage_op,
        iif(algo_id_3g = 7, opc, NULL) AS topc, iif(algo_id_3g = 7, op, NULL) AS top, sqn
    FROM subscriber s LEFT JOIN auc_3g ON subscriber_id = s.id";

/// What [`QUERY`] gives after the id.
const COLUMNS: [Column; 9] = [
    Column::Imsi,
    Column::Msisdn,
    Column::Algorithm,
    Column::K,
    Column::Opc,
    Column::Op,
    Column::Topc,
    Column::Top,
    Column::Sqn,
];

pub(super) fn read(database: &Connection, collector: &mut Collector<'_>) -> Result<()> {
    collector.set_format("osmo-hlr database");
    if collector.options.profiles_only {
        return read_subscribers(database, QUERY, &COLUMNS, collector);
    }
    warn_of_missing_keys(database, collector)?;
    warn_of_other_ind_bits(database, collector)?;
    let with_keys = format!("{QUERY} WHERE subscriber_id IS NOT NULL");
    read_subscribers(database, &with_keys, &COLUMNS, collector)
}

fn warn_of_missing_keys(database: &Connection, collector: &mut Collector<'_>) -> Result<()> {
    let sql = format!("SELECT count(*) FROM ({QUERY} WHERE subscriber_id IS NULL)");
    let keyless = count(database, &sql)?;
    if keyless > 0 {
        collector.warn(format!(
            "subscribers skipped because they have no 3G keys: {keyless}"
        ));
    }
    Ok(())
}

/// osmo-hlr records the length of IND for each card, while simgate has one length for all.
fn warn_of_other_ind_bits(database: &Connection, collector: &mut Collector<'_>) -> Result<()> {
    if !has_column(database, "auc_3g", "ind_bitlen")? {
        return Ok(());
    }
    let bits = collector.options.ind_bits.slots().ilog2();
    let sql = format!("SELECT count(*) FROM auc_3g WHERE ind_bitlen != {bits}");
    let others = count(database, &sql)?;
    if others > 0 {
        collector.warn(format!(
            "cards whose ind_bitlen is not {bits}: {others}. Set [hss] ind_bits to match, or they \
             will resynchronise often"
        ));
    }
    Ok(())
}
