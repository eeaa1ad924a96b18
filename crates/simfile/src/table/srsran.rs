//! The rows of srsRAN's `user_db.csv`: name, algorithm, IMSI, K, `op` or `opc`, its value, AMF,
//! SQN, QCI and address.

use super::layout::{ColumnAt, Layout};
use crate::{
    cell,
    column::{Column, SqnBase},
};

const COLUMNS: [ColumnAt; 7] = [
    ColumnAt::new(Column::Algorithm, 1),
    ColumnAt::new(Column::Imsi, 2),
    ColumnAt::new(Column::K, 3),
    ColumnAt::new(Column::OpType, 4),
    ColumnAt::new(Column::OpOrOpc, 5),
    ColumnAt::new(Column::Amf, 6),
    ColumnAt::new(Column::Sqn, 7),
];

/// A row must reach as far as the QCI, which shows that the SQN before it is whole.
const CELLS_UP_TO_QCI: usize = 9;

/// The layout, if the row looks like one of srsRAN's.
pub(super) fn layout(cells: &[String]) -> Option<Layout> {
    let [_name, algorithm, _imsi, _k, op_type, ..] = cells else {
        return None;
    };
    let is_srsran_row = is_one_of(algorithm, &["mil", "xor"]) && is_one_of(op_type, &["op", "opc"]);
    is_srsran_row.then(|| Layout {
        headerless_format: Some("srsRAN user_db.csv"),
        columns: COLUMNS.to_vec(),
        min_cells: CELLS_UP_TO_QCI,
        max_cells: usize::MAX,
        sqn_base: Some(SqnBase::Hex),
    })
}

fn is_one_of(cell: &str, words: &[&str]) -> bool {
    let text = cell::clean(cell);
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}
