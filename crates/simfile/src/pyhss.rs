//! PyHSS's database: the keys in `auc`, and numbers in `ims_subscriber` or `subscriber`.

use anyhow::Result;
use rusqlite::Connection;

use super::{Column, Reading, database};

const COLUMNS: [Column; 6] = [
    Column::Imsi,
    Column::Msisdn,
    Column::K,
    Column::Opc,
    Column::Amf,
    Column::Sqn,
];

/// `auc.algo` is left unread: it names the 2G algorithm, and AKA is always Milenage.
pub(super) fn read(hss: &Connection, reading: &mut Reading<'_>) -> Result<()> {
    reading.found.format = "PyHSS database";
    let has = |table, column| database::has(hss, table, column);
    let subscribers = match has("subscriber", "auc_id")? && has("subscriber", "msisdn")? {
        true => "SELECT auc_id, imsi, msisdn FROM subscriber",
        false => "SELECT NULL auc_id, NULL imsi, NULL msisdn",
    };
    let numbers = match (has("ims_subscriber", "msisdn")?, has("ims_subscriber", "msisdn_list")?) {
        (true, true) => {
            "SELECT imsi, min(coalesce(nullif(msisdn, ''), substr(msisdn_list, 1, instr(msisdn_list || ',', ',') - 1)))
                msisdn FROM ims_subscriber GROUP BY imsi"
        }
        (true, false) => "SELECT imsi, min(msisdn) msisdn FROM ims_subscriber GROUP BY imsi",
        (false, _) => "SELECT NULL imsi, NULL msisdn",
    };
    // PyHSS finds a card through `subscriber`, and `auc.imsi` may be empty.
    let imsi = "coalesce(nullif(s.imsi, ''), nullif(a.imsi, ''))";
    let from = format!(
        "FROM auc a LEFT JOIN ({subscribers}) s ON s.auc_id = a.auc_id LEFT JOIN ({numbers}) i ON i.imsi = {imsi}"
    );
    let spare = hss.query_row(
        &format!("SELECT count(*) {from} WHERE {imsi} IS NULL"),
        [],
        |row| row.get(0),
    );
    let spare: i64 = spare.map_err(database::unreadable)?;
    if spare > 0 {
        reading.warn(format!("cards skipped because they have no IMSI: {spare}"));
    }
    let sql = format!(
        "SELECT a.auc_id, {imsi}, coalesce(nullif(i.msisdn, ''), s.msisdn), a.ki, a.opc, a.amf, a.sqn
         {from} WHERE {imsi} IS NOT NULL"
    );
    database::rows(hss, &sql, &COLUMNS, reading)
}
