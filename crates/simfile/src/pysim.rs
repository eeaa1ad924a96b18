//! The rows that `pySim-prog.py` writes with no header: name, ICCID, MCC, MNC, IMSI, SMSP, Ki and OPc.

use super::{Column, cell, table::Layout};

pub(super) fn layout(cells: &[String]) -> Option<Layout> {
    let [_, _, mcc, mnc, imsi, _, k, _, ..] = cells else {
        return None;
    };
    let is_number = |cell: &str, lengths: std::ops::RangeInclusive<usize>| {
        cell::is_digits(cell::clean(cell)) && lengths.contains(&cell::clean(cell).len())
    };
    let fits = is_number(mcc, 1..=3) && is_number(mnc, 1..=3);
    (fits && is_number(imsi, 6..=15) && cell::key(cell::clean(k), &[32]).is_ok()).then(|| Layout {
        format: Some("pySim-prog CSV"),
        columns: vec![
            (Column::Mnc, 3),
            (Column::Imsi, 4),
            (Column::K, 6),
            (Column::Opc, 7),
        ],
        width: (8, 8),
        sqn_base: None,
    })
}
