//! From one row of any format to one subscriber, or to all that is wrong with the row.

use simgate_proto::{
    aka::{K, Opc},
    guss::Guss,
    identity::Impi,
};
use strum::EnumCount;
use zeroize::Zeroizing;

use super::{Column, Fault, Options, Place, SqnBase, cell, sqn};
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};

pub struct Record {
    pub place: Place,
    pub entry: Entry,
    pub guss: Option<Guss>,
    pub barred: Option<bool>,
    /// As the row's own MNC shows.
    pub mnc_digits: Option<usize>,
    /// The subscriber has keys that the file leaves out, so only a stored one can be meant.
    pub omits_keys: bool,
}

pub(super) struct Row<'a> {
    pub place: Place,
    /// Where the format settles it.
    pub sqn_base: Option<SqnBase>,
    pub has_key_columns: bool,
    cells: [Option<(Column, &'a str)>; Column::COUNT],
}

impl<'a> Row<'a> {
    pub(super) fn new(place: Place, cells: impl IntoIterator<Item = (Column, &'a str)>) -> Self {
        let mut row = Self {
            place,
            sqn_base: None,
            has_key_columns: true,
            cells: [None; Column::COUNT],
        };
        for (column, text) in cells {
            // Quotes may be part of a password.
            let text = if column == Column::Password {
                text.trim()
            } else {
                cell::clean(text)
            };
            let is_null = text.is_empty()
                || column != Column::Password && ["NULL", "null", "\\N"].contains(&text);
            row.cells[column as usize] = (!is_null).then_some((column, text));
        }
        row
    }

    /// Those that are not empty.
    pub(super) fn columns(&self) -> impl Iterator<Item = Column> {
        self.cells.iter().flatten().map(|(column, _)| *column)
    }

    fn get(&self, column: Column) -> Option<&'a str> {
        self.cells[column as usize].map(|(_, text)| text)
    }
}

struct Checker<'a> {
    row: &'a Row<'a>,
    options: &'a Options,
    faults: Vec<Fault>,
}

impl Checker<'_> {
    fn refuse<T>(&mut self, column: Column, message: impl Into<String>) -> Option<T> {
        self.faults
            .push(self.row.place.fault(message).in_column(column));
        None
    }

    fn optional<T>(
        &mut self,
        column: Column,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Option<T> {
        parse(self.row.get(column)?).map_or_else(|message| self.refuse(column, message), Some)
    }

    fn require(&mut self, column: Column) {
        if self.row.get(column).is_none() {
            self.refuse::<()>(column, "it is empty; fill it in, or remove the row");
        }
    }

    /// In clear hex. `kind` is what the column holds.
    fn key(
        &mut self,
        column: Column,
        kind: Column,
        lengths: &[usize],
    ) -> Option<Zeroizing<String>> {
        let digits = self.optional(column, |text| cell::key(text, lengths))?;
        let clear = self.options.transport_keys.open(kind, digits);
        clear.or_else(|| self.refuse(column, "it cannot be decrypted; check the transport key"))
    }

    /// Where OPc or OP is: in a column of its own, or in srsRAN's column for either.
    fn column_of(&self, kind: Column) -> Column {
        let stated = self
            .row
            .get(Column::OpType)
            .filter(|_| self.row.get(kind).is_none());
        if stated.is_some_and(|text| text.eq_ignore_ascii_case(&kind.to_string())) {
            Column::OpOrOpc
        } else {
            kind
        }
    }

    fn opc(&mut self, k: Option<&str>) -> Option<Zeroizing<String>> {
        let [opc_column, op_column] = [Column::Opc, Column::Op].map(|kind| self.column_of(kind));
        if self.row.get(Column::OpOrOpc).is_some()
            && ![opc_column, op_column].contains(&Column::OpOrOpc)
        {
            return self.refuse(
                Column::OpOrOpc,
                "it could be OP or OPc; title the column op or opc",
            );
        }
        if [opc_column, op_column].map(|column| self.row.get(column)) == [None; 2]
            && self.options.op.is_none()
        {
            return self.refuse(
                Column::Opc,
                "Milenage needs opc or op; if the file has neither, give --op",
            );
        }
        let opc = self
            .key(opc_column, Column::Opc, &[32])
            .and_then(|digits| digits.parse::<Opc>().ok());
        let op = self
            .key(op_column, Column::Op, &[32])
            .and_then(|digits| digits.parse().ok());
        let k: K = k?.parse().ok()?;
        let [own, given] =
            [&op, &self.options.op].map(|op| op.as_ref().map(|op| Opc::derive(&k, op)));
        let chosen = opc.or_else(|| own.clone()).or_else(|| given.clone())?;
        let cause = "one of them is another batch's, or the keys are encrypted";
        if own.is_some_and(|own| own != chosen) {
            return self.refuse(
                opc_column,
                format!("op and opc do not agree: {cause}; keep the right one"),
            );
        }
        if given.is_some_and(|given| given != chosen) {
            let message =
                format!("the row and --op do not agree: {cause}; import such rows without --op");
            return self.refuse(opc_column, message);
        }
        Some(hex::encode(chosen.expose()).into())
    }

    fn credential(&mut self, algorithm: &str, impi: Option<&Impi>) -> Option<Credential> {
        let before = self.faults.len();
        let mut keys = Vec::new();
        match algorithm {
            "milenage" | "gsm-milenage" | "xor" => {
                self.require(Column::K);
                let k = self.key(Column::K, Column::K, &[32]);
                let opc = (algorithm != "xor")
                    .then(|| self.opc(k.as_ref().map(|k| k.as_str())))
                    .flatten();
                keys.extend([("k", k), ("opc", opc)]);
            }
            "tuak" => {
                self.require(Column::K);
                keys.push(("k", self.key(Column::K, Column::K, &[32, 64])));
                keys.push(("topc", self.key(Column::Topc, Column::Topc, &[64])));
                keys.push(("top", self.key(Column::Top, Column::Top, &[64])));
            }
            "sip-digest" => keys.push(("ha1", self.key(Column::Ha1, Column::Ha1, &[32]))),
            _ => {}
        }
        if self.faults.len() > before {
            return None;
        }
        let row = self.row;
        let field = |name: &str| match name {
            "algorithm" => Some(algorithm),
            "res_bits" => row.get(Column::ResBits),
            "iterations" => row.get(Column::Iterations),
            "password" => row.get(Column::Password),
            _ => keys
                .iter()
                .find(|(known, _)| *known == name)?
                .1
                .as_ref()
                .map(|key| key.as_str()),
        };
        Credential::read(field, impi).map_or_else(
            |error| self.refuse(Column::Algorithm, error.to_string()),
            Some,
        )
    }
}

pub(super) fn read(
    row: &Row<'_>,
    options: &Options,
    sqns: &mut sqn::Reader,
) -> Result<Record, Vec<Fault>> {
    let mut checker = Checker {
        row,
        options,
        faults: Vec::new(),
    };
    checker.require(Column::Imsi);
    let imsi = checker.optional(Column::Imsi, cell::imsi);
    let impi = checker.optional(Column::Impi, |text| {
        text.parse::<Impi>().map_err(|error| error.to_string())
    });
    let algorithm = row
        .get(Column::Algorithm)
        .unwrap_or("milenage")
        .to_ascii_lowercase();
    let algorithm = if algorithm == "mil" {
        "milenage"
    } else {
        &algorithm
    };
    // An export marks a profile with `none`. Beside a key, that word is a mistake.
    let is_profile = algorithm == "none" && !row.columns().any(Column::is_secret);
    let wants_keys = !options.profiles_only && !is_profile;
    let keys = (wants_keys && row.has_key_columns)
        .then(|| checker.credential(algorithm, impi.as_ref()))
        .flatten();
    let msisdn = checker.optional(Column::Msisdn, cell::msisdn);
    let amf = checker.optional(Column::Amf, cell::amf);
    let sqn = checker.optional(Column::Sqn, |text| {
        sqns.read(text, row.sqn_base.or(options.sqn_base), row.place)
    });
    let gba_u = checker.optional(Column::GbaU, |text| {
        credential::parse_gba_u(&text.to_ascii_lowercase().replace('-', ""))
            .map_err(|error| error.to_string())
    });
    let barred = checker.optional(Column::Barred, cell::flag);
    // The parser's own message can quote the text.
    let guss = checker.optional(Column::Guss, |text| {
        Guss::parse(text).map_err(|_| "it is not a valid GUSS; `subscriber guss` says why".into())
    });
    let Some(imsi) = imsi.filter(|_| checker.faults.is_empty()) else {
        return Err(checker.faults);
    };
    // An MNC that has passed through a number has lost its length, and no longer matches.
    let mnc = row
        .get(Column::Mnc)
        .filter(|mnc| imsi.as_str()[3..].starts_with(mnc));
    Ok(Record {
        place: row.place,
        mnc_digits: mnc.map(str::len).filter(|digits| (2..=3).contains(digits)),
        entry: Entry {
            imsi,
            keys,
            gba_u,
            impi,
            msisdn,
            amf,
            sqn,
        },
        guss,
        barred,
        omits_keys: wants_keys && !row.has_key_columns,
    })
}
