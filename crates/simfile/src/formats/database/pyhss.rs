//! PyHSS's database, which has the keys in `auc`, and the numbers in `ims_subscriber` or
//! `subscriber`.
//!
//! Only `auc` has to be there. A query that gives nothing but nulls stands in for either of the
//! other tables. `auc.algo` is left unread: it names the 2G algorithm, and AKA is always Milenage.

use anyhow::Result;
use rusqlite::Connection;

use super::queries::{count, has_column, read_subscribers};
use crate::{collector::Collector, column::Column, fault::Fault};

/// What the query gives after the id.
const COLUMNS: [Column; 6] = [
    Column::Imsi,
    Column::Msisdn,
    Column::K,
    Column::Opc,
    Column::Amf,
    Column::Sqn,
];

/// A card's IMSI. PyHSS finds a card through `subscriber`, so `auc.imsi` may be empty.
const IMSI: &str = "coalesce(nullif(s.imsi, ''), nullif(a.imsi, ''))";

pub(super) fn read(database: &Connection, collector: &mut Collector<'_>) -> Result<()> {
    collector.set_format("PyHSS database");
    let subscribers = subscribers_query(database)?;
    let ims_numbers = ims_numbers_query(database)?;
    let from = format!(
        "FROM auc a LEFT JOIN ({subscribers}) s ON s.auc_id = a.auc_id \
         LEFT JOIN ({ims_numbers}) i ON i.imsi = {IMSI}"
    );

    let sql = format!("SELECT count(*) {from} WHERE {IMSI} IS NULL");
    let spare_cards = count(database, &sql)?;
    if spare_cards > 0 {
        collector.warn(format!(
            "cards skipped because they have no IMSI: {spare_cards}"
        ));
    }

    let sql = format!(
        "SELECT a.auc_id, {IMSI}, coalesce(nullif(i.msisdn, ''), s.msisdn), \
            a.ki, a.opc, a.amf, a.sqn
         {from} WHERE {IMSI} IS NOT NULL"
    );
    read_subscribers(database, &sql, &COLUMNS, collector)
}

/// A query for each subscriber's card, IMSI and number.
fn subscribers_query(database: &Connection) -> Result<&'static str, Fault> {
    let has = |column| has_column(database, "subscriber", column);
    if has("auc_id")? && has("msisdn")? {
        Ok("SELECT auc_id, imsi, msisdn FROM subscriber")
    } else {
        Ok("SELECT NULL auc_id, NULL imsi, NULL msisdn")
    }
}

/// A query for one IMS number for each IMSI. A row with no number gives the first of its list.
fn ims_numbers_query(database: &Connection) -> Result<&'static str, Fault> {
    let has_number = has_column(database, "ims_subscriber", "msisdn")?;
    let has_list = has_column(database, "ims_subscriber", "msisdn_list")?;
    let sql = if has_number && has_list {
        "SELECT imsi, min(coalesce(nullif(msisdn, ''), \
                substr(msisdn_list, 1, instr(msisdn_list || ',', ',') - 1)))
                msisdn FROM ims_subscriber GROUP BY imsi"
    } else if has_number {
        "SELECT imsi, min(msisdn) msisdn FROM ims_subscriber GROUP BY imsi"
    } else {
        "SELECT NULL imsi, NULL msisdn"
    };
    Ok(sql)
}
