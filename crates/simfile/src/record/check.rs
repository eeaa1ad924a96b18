//! Checks each field of a row, and makes a record of a row that has no fault.

use std::ops::RangeInclusive;

use simgate_common::entry::Entry;
use simgate_proto::{guss::Guss, identity::Imsi};

use super::{checker::RowChecker, credential, parse, sqn::SqnParser};
use crate::{
    column::Column,
    fault::{Fault, Place},
    named_row::NamedRow,
    options::Options,
};

const MCC_DIGITS: usize = 3;
const MNC_DIGITS: RangeInclusive<usize> = 2..=3;

/// One subscriber, as a sound row describes them. What the row leaves out is `None`.
pub struct Record {
    /// Where the row is.
    pub place: Place,
    /// The identities, the keys and the card's parameters.
    pub entry: Entry,
    /// The GBA user security settings.
    pub guss: Option<Guss>,
    /// Whether the subscriber is shut out.
    pub barred: Option<bool>,
    /// The length of the MNC, if the row has a column that shows it.
    pub mnc_digits: Option<usize>,
    /// The subscriber has keys that the file leaves out, so only a stored one can be meant.
    pub omits_keys: bool,
}

impl Record {
    /// The fault for an IMSI that has lost its leading zeros. It is for the caller to find, since
    /// that takes knowledge of the home network.
    pub fn lost_zeros_fault(&self) -> Fault {
        let message = format!(
            "the IMSI is short, as if a spreadsheet had dropped its leading zeros; {}",
            parse::CURE_FOR_SPREADSHEET
        );
        self.place.fault_in(Column::Imsi, message)
    }
}

/// Gives the row's record, or else every fault in it.
pub(crate) fn check(
    row: &NamedRow<'_>,
    options: &Options,
    sqn_parser: &mut SqnParser,
) -> Result<Record, Vec<Fault>> {
    let mut checker = RowChecker::new(row, options);
    checker.require(Column::Imsi);
    let imsi = checker.parse(Column::Imsi, parse::imsi);
    let impi = checker.parse(Column::Impi, parse::impi);

    let algorithm = algorithm_of(row);
    // An export marks a profile with `none`. Beside a key, that word is a mistake.
    let is_profile = algorithm == "none" && !row.columns().any(Column::is_secret);
    let wants_keys = !options.profiles_only && !is_profile;
    let keys = if wants_keys && row.has_key_columns {
        credential::read(&mut checker, &algorithm, impi.as_ref())
    } else {
        None
    };

    let msisdn = checker.parse(Column::Msisdn, parse::msisdn);
    let amf = checker.parse(Column::Amf, parse::amf);
    let sqn_base = row.sqn_base.or(options.sqn_base);
    let sqn = checker.parse(Column::Sqn, |text| {
        sqn_parser.parse(text, sqn_base, row.place)
    });
    let gba_u = checker.parse(Column::GbaU, parse::gba_u);
    let barred = checker.parse(Column::Barred, parse::yes_or_no);
    let guss = checker.parse(Column::Guss, parse::guss);

    let imsi = match imsi {
        Some(imsi) if checker.faults.is_empty() => imsi,
        _ => return Err(checker.faults),
    };
    Ok(Record {
        place: row.place,
        mnc_digits: mnc_digits(row, &imsi),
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

/// The name of the row's algorithm, in lower case. srsRAN shortens Milenage's to `mil`.
fn algorithm_of(row: &NamedRow<'_>) -> String {
    match row.get(Column::Algorithm) {
        Some(name) if !name.eq_ignore_ascii_case("mil") => name.to_ascii_lowercase(),
        _ => "milenage".into(),
    }
}

/// The length of the row's MNC, if that is the one in the IMSI. An MNC that has been held as a
/// number has lost its leading zeros, and no longer matches.
fn mnc_digits(row: &NamedRow<'_>, imsi: &Imsi) -> Option<usize> {
    let mnc = row.get(Column::Mnc)?;
    let is_in_imsi = imsi.as_str()[MCC_DIGITS..].starts_with(mnc);
    (is_in_imsi && MNC_DIGITS.contains(&mnc.len())).then_some(mnc.len())
}
