//! Reads a row's keys.
//!
//! Each key is first checked and decrypted on its own, so that a fault can name its column.
//! [`Credential::read`] then puts them together, as it does for keys from any other source.

use simgate_common::credential::Credential;
use simgate_proto::{
    aka::{K, Op, Opc},
    identity::Impi,
};
use zeroize::Zeroizing;

use super::{
    checker::RowChecker,
    parse::{self, HEX_128_BITS, HEX_256_BITS},
};
use crate::{column::Column, named_row::NamedRow};

/// A key in clear hex.
type HexKey = Zeroizing<String>;

/// Those of a row's keys that its algorithm uses.
#[derive(Default)]
struct ClearKeys {
    k: Option<HexKey>,
    opc: Option<HexKey>,
    topc: Option<HexKey>,
    top: Option<HexKey>,
    ha1: Option<HexKey>,
}

fn as_str(key: &Option<HexKey>) -> Option<&str> {
    key.as_ref().map(|key| key.as_str())
}

/// Gives the row's credential, or else adds the faults that stand in its way.
pub(super) fn read(
    checker: &mut RowChecker<'_>,
    algorithm: &str,
    impi: Option<&Impi>,
) -> Option<Credential> {
    let faults_before = checker.faults.len();
    let keys = read_keys(checker, algorithm);
    if checker.faults.len() > faults_before {
        return None;
    }

    let row = checker.row;
    let field = |name: &str| match name {
        "algorithm" => Some(algorithm),
        "k" => as_str(&keys.k),
        "opc" => as_str(&keys.opc),
        "topc" => as_str(&keys.topc),
        "top" => as_str(&keys.top),
        "ha1" => as_str(&keys.ha1),
        "res_bits" => row.get(Column::ResBits),
        "iterations" => row.get(Column::Iterations),
        "password" => row.get(Column::Password),
        _ => None,
    };
    match Credential::read(field, impi) {
        Ok(credential) => Some(credential),
        Err(error) => {
            checker.add_fault(Column::Algorithm, error.to_string());
            None
        }
    }
}

fn read_keys(checker: &mut RowChecker<'_>, algorithm: &str) -> ClearKeys {
    let mut keys = ClearKeys::default();
    match algorithm {
        "milenage" | "gsm-milenage" => {
            checker.require(Column::K);
            keys.k = read_key(checker, Column::K, &[HEX_128_BITS]);
            keys.opc = read_opc(checker, as_str(&keys.k));
        }
        "xor" => {
            checker.require(Column::K);
            keys.k = read_key(checker, Column::K, &[HEX_128_BITS]);
        }
        "tuak" => {
            checker.require(Column::K);
            keys.k = read_key(checker, Column::K, &[HEX_128_BITS, HEX_256_BITS]);
            keys.topc = read_key(checker, Column::Topc, &[HEX_256_BITS]);
            keys.top = read_key(checker, Column::Top, &[HEX_256_BITS]);
        }
        "sip-digest" => keys.ha1 = read_key(checker, Column::Ha1, &[HEX_128_BITS]),
        // `Credential::read` refuses any other, and says which ones there are.
        _ => {}
    }
    keys
}

/// Reads a key from its own column. `lengths` are in hex digits.
fn read_key(checker: &mut RowChecker<'_>, key: Column, lengths: &[usize]) -> Option<HexKey> {
    read_key_from(checker, key, key, lengths)
}

/// Reads `key` from `column`. A fault names the column, but the transport key is that for `key`.
fn read_key_from(
    checker: &mut RowChecker<'_>,
    key: Column,
    column: Column,
    lengths: &[usize],
) -> Option<HexKey> {
    let digits = checker.parse(column, |text| parse::key(text, lengths))?;
    let clear = checker.options.transport_keys.decrypt(key, digits);
    if clear.is_none() {
        checker.add_fault(column, "it cannot be decrypted; check the transport key");
    }
    clear
}

/// Where the row has OP or OPc: in that key's own column, or in srsRAN's column for either.
fn column_holding(row: &NamedRow<'_>, key: Column) -> Column {
    match row.get(Column::OpType) {
        Some(stated) if !row.has(key) && stated.eq_ignore_ascii_case(&key.to_string()) => {
            Column::OpOrOpc
        }
        _ => key,
    }
}

/// Finds OPc, which may come from the row's OPc, the row's OP or the operator's OP. All of these
/// that are given must agree.
///
/// `k` is `None` if it is at fault. The cells are checked even then, though nothing can be derived.
fn read_opc(checker: &mut RowChecker<'_>, k: Option<&str>) -> Option<HexKey> {
    let row = checker.row;
    let operator_op = checker.options.op.as_ref();
    let opc_column = column_holding(row, Column::Opc);
    let op_column = column_holding(row, Column::Op);

    let has_op_type = opc_column == Column::OpOrOpc || op_column == Column::OpOrOpc;
    if row.has(Column::OpOrOpc) && !has_op_type {
        let message = "it could be OP or OPc; title the column op or opc";
        checker.add_fault(Column::OpOrOpc, message);
        return None;
    }
    if !row.has(opc_column) && !row.has(op_column) && operator_op.is_none() {
        let message = "Milenage needs opc or op; if the file has neither, give --op";
        checker.add_fault(Column::Opc, message);
        return None;
    }

    let row_opc = read_key_from(checker, Column::Opc, opc_column, &[HEX_128_BITS])
        .and_then(|digits| digits.parse::<Opc>().ok());
    let row_op = read_key_from(checker, Column::Op, op_column, &[HEX_128_BITS])
        .and_then(|digits| digits.parse::<Op>().ok());
    let k: K = k?.parse().ok()?;
    let from_row_op = row_op.as_ref().map(|op| Opc::derive(&k, op));
    let from_operator_op = operator_op.map(|op| Opc::derive(&k, op));
    let opc = row_opc
        .as_ref()
        .or(from_row_op.as_ref())
        .or(from_operator_op.as_ref())?;

    let disagrees = |other: &Option<Opc>| other.as_ref().is_some_and(|other| other != opc);
    let cause = "one of them is another batch's, or the keys are encrypted";
    if disagrees(&from_row_op) {
        let message = format!("op and opc do not agree: {cause}; keep the right one");
        checker.add_fault(opc_column, message);
        return None;
    }
    if disagrees(&from_operator_op) {
        let message =
            format!("the row and --op do not agree: {cause}; import such rows without --op");
        checker.add_fault(opc_column, message);
        return None;
    }
    Some(hex::encode(opc.expose()).into())
}
