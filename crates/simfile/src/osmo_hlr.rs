//! osmo-hlr's database: `subscriber`, with the keys in `auc_3g`.

use anyhow::Result;
use rusqlite::Connection;

use super::{Column, Reading, database};

/// The algorithms are numbered as in libosmocore. With TUAK, `op` and `opc` hold TOP and TOPc.
const QUERY: &str = "SELECT s.id, s.imsi, s.msisdn,
        CASE algo_id_3g WHEN 5 THEN 'milenage' WHEN 4 THEN 'xor' WHEN 7 THEN 'tuak' ELSE 'unknown' END, k,
        iif(algo_id_3g = 7, NULL, opc), iif(algo_id_3g = 7, NULL, op),
        iif(algo_id_3g = 7, opc, NULL), iif(algo_id_3g = 7, op, NULL), sqn
    FROM subscriber s LEFT JOIN auc_3g ON subscriber_id = s.id";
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

pub(super) fn read(hlr: &Connection, reading: &mut Reading<'_>) -> Result<()> {
    reading.found.format = "osmo-hlr database";
    if reading.options.profiles_only {
        return database::rows(hlr, QUERY, &COLUMNS, reading);
    }
    let count = |sql: &str| {
        hlr.query_row(sql, [], |row| row.get::<_, i64>(0))
            .map_err(database::unreadable)
    };
    let keyless = count(&format!(
        "SELECT count(*) FROM ({QUERY} WHERE subscriber_id IS NULL)"
    ))?;
    if keyless > 0 {
        reading.warn(format!(
            "subscribers skipped because they have no 3G keys: {keyless}"
        ));
    }
    let bits = reading.options.ind_bits.slots().ilog2();
    if database::has(hlr, "auc_3g", "ind_bitlen")? {
        let others = count(&format!(
            "SELECT count(*) FROM auc_3g WHERE ind_bitlen != {bits}"
        ))?;
        if others > 0 {
            reading.warn(format!(
                "cards whose ind_bitlen is not {bits}: {others}. Set [hss] ind_bits to match, or they will \
                 resynchronise often"
            ));
        }
    }
    database::rows(
        hlr,
        &format!("{QUERY} WHERE subscriber_id IS NOT NULL"),
        &COLUMNS,
        reading,
    )
}
