//! The rows that `pySim-prog.py` writes with no header: name, ICCID, MCC, MNC, IMSI, SMSP, Ki and
//! OPc.

use std::ops::RangeInclusive;

use super::layout::{ColumnAt, Layout};
use crate::{
    cell,
    column::Column,
    record::parse::{self, HEX_128_BITS},
};

const CELLS: usize = 8;
const COLUMNS: [ColumnAt; 4] = [
    ColumnAt::new(Column::Mnc, 3),
    ColumnAt::new(Column::Imsi, 4),
    ColumnAt::new(Column::K, 6),
    ColumnAt::new(Column::Opc, 7),
];

/// The lengths of an MCC or an MNC, which may have lost its leading zeros.
const CODE_DIGITS: RangeInclusive<usize> = 1..=3;
const IMSI_DIGITS: RangeInclusive<usize> = 6..=15;

/// The layout, if the row looks like one of pySim's.
pub(super) fn layout(cells: &[String]) -> Option<Layout> {
    let [_name, _iccid, mcc, mnc, imsi, _smsp, k, _opc, ..] = cells else {
        return None;
    };
    let is_pysim_row = is_number(mcc, CODE_DIGITS)
        && is_number(mnc, CODE_DIGITS)
        && is_number(imsi, IMSI_DIGITS)
        && parse::key(cell::clean(k), &[HEX_128_BITS]).is_ok();
    is_pysim_row.then(|| Layout {
        headerless_format: Some("pySim-prog CSV"),
        columns: COLUMNS.to_vec(),
        min_cells: CELLS,
        max_cells: CELLS,
        sqn_base: None,
    })
}

fn is_number(cell: &str, lengths: RangeInclusive<usize>) -> bool {
    let text = cell::clean(cell);
    cell::is_digits(text) && lengths.contains(&text.len())
}
