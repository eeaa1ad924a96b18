//! srsRAN's `user_db.csv`: name, algorithm, IMSI, K, `op` or `opc`, its value, AMF, SQN, QCI and address.

use super::{Column, SqnBase, cell, table::Layout};

pub(super) fn layout(cells: &[String]) -> Option<Layout> {
    let is = |at: usize, words: [&str; 2]| {
        cells.get(at).is_some_and(|cell| {
            words
                .iter()
                .any(|word| cell::clean(cell).eq_ignore_ascii_case(word))
        })
    };
    (is(1, ["mil", "xor"]) && is(4, ["op", "opc"])).then(|| {
        let columns = [
            Column::Algorithm,
            Column::Imsi,
            Column::K,
            Column::OpType,
            Column::OpOrOpc,
            Column::Amf,
            Column::Sqn,
        ];
        Layout {
            format: Some("srsRAN user_db.csv"),
            columns: columns.into_iter().zip(1..).collect(),
            // The QCI shows that the SQN before it is whole.
            width: (9, usize::MAX),
            sqn_base: Some(SqnBase::Hex),
        }
    })
}
