//! The titles that people give to columns.
//!
//! Titles are compared by their letters and digits alone, so `Op_Type` and `OP type` are the same.

use crate::{
    cell,
    column::{Column, SqnBase},
};

/// The titles of one column, in their normal form.
struct KnownTitles {
    column: Column,
    exact: &'static [&'static str],
    /// These count only if the header has none of the exact ones.
    loose: &'static [&'static str],
}

impl KnownTitles {
    const fn exact(column: Column, exact: &'static [&'static str]) -> Self {
        Self {
            column,
            exact,
            loose: &[],
        }
    }

    const fn or_loosely(self, loose: &'static [&'static str]) -> Self {
        Self { loose, ..self }
    }
}

const KNOWN_TITLES: &[KnownTitles] = &[
    KnownTitles::exact(Column::Imsi, &["imsi"]).or_loosely(&[
        "imsi1",
        "imsinumber",
        "imsino",
        "subscriberimsi",
        "supi",
    ]),
    KnownTitles::exact(Column::Impi, &["impi"]).or_loosely(&[
        "privateidentity",
        "privateuseridentity",
        "privateid",
    ]),
    KnownTitles::exact(Column::Msisdn, &["msisdn"]).or_loosely(&[
        "msisdn1",
        "phone",
        "phonenumber",
        "telephone",
        "telephonenumber",
        "mobilenumber",
        "mdn",
    ]),
    KnownTitles::exact(Column::Mnc, &["mnc"]),
    KnownTitles::exact(Column::Amf, &["amf"]),
    KnownTitles::exact(Column::Sqn, &["sqn"]).or_loosely(&["sequencenumber"]),
    KnownTitles::exact(Column::GbaU, &["gbau"]),
    KnownTitles::exact(Column::Barred, &["barred"]),
    KnownTitles::exact(Column::Guss, &["guss"]),
    KnownTitles::exact(Column::Algorithm, &["algorithm"]).or_loosely(&[
        "algo",
        "alg",
        "auth",
        "authalgorithm",
        "authalgo",
    ]),
    KnownTitles::exact(Column::K, &["k", "ki"]).or_loosely(&[
        "key",
        "kikey",
        "keyk",
        "keyki",
        "kki",
        "authkey",
        "authenticationkey",
        "subscriberkey",
    ]),
    KnownTitles::exact(Column::Opc, &["opc"]).or_loosely(&["opckey"]),
    KnownTitles::exact(Column::Op, &["op"]).or_loosely(&["opkey", "operatorkey"]),
    KnownTitles::exact(Column::OpType, &["optype"]),
    KnownTitles::exact(Column::OpOrOpc, &["opopc", "opcop", "oporopc"]),
    KnownTitles::exact(Column::Topc, &["topc"]),
    KnownTitles::exact(Column::Top, &["top"]),
    KnownTitles::exact(Column::ResBits, &["resbits"]),
    KnownTitles::exact(Column::Iterations, &["iterations"]),
    KnownTitles::exact(Column::Password, &["password"]),
    KnownTitles::exact(Column::Ha1, &["ha1"]),
];

/// Words before a title that add nothing to it, as in `USIM Ki`.
const IDLE_PREFIXES: [&str; 3] = ["usim", "sim", "security"];
/// Words before a key's title that say that it is encrypted, as in `eKi`.
const ENCRYPTED_PREFIXES: [&str; 3] = ["encrypted", "enc", "e"];
/// Words after a key's title that say the same.
const ENCRYPTED_SUFFIXES: [&str; 2] = ["encrypted", "enc"];
/// Words after a title that give the base of its numbers, as in `SQN (hex)`.
const BASE_SUFFIXES: [(&str, SqnBase); 3] = [
    ("hex", SqnBase::Hex),
    ("dec", SqnBase::Decimal),
    ("decimal", SqnBase::Decimal),
];

/// What vendors' files hold besides, each perhaps numbered. Skipping these needs no warning.
const UNWANTED: &[&str] = &[
    "",
    "id",
    "no",
    "name",
    "iccid",
    "acc",
    "accesscontrol",
    "mcc",
    "smsp",
    "pin",
    "puk",
    "adm",
    "pinadm",
    "kic",
    "kid",
    "kik",
    "qci",
];

/// What one title says about its column.
#[derive(Clone, Copy)]
pub(crate) struct Title {
    pub column: Column,
    /// Whether it gives way to an exact title for the same column. An encrypted one always does.
    pub is_loose: bool,
    pub is_encrypted: bool,
    /// The base that the title states. It matters only for the SQN.
    pub base: Option<SqnBase>,
}

impl Title {
    /// Gives `None` if the title is of no known column.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = normalised(text);
        let (name, base) = split_off_base(&text);
        let name = IDLE_PREFIXES
            .iter()
            .find_map(|prefix| name.strip_prefix(prefix))
            .unwrap_or(name);

        if let Some(known) = look_up(name) {
            return Some(Self {
                column: known.column,
                is_loose: !known.exact.contains(&name),
                is_encrypted: false,
                base,
            });
        }
        Some(Self {
            column: encrypted_key_column(name)?,
            is_loose: true,
            is_encrypted: true,
            base,
        })
    }
}

/// A title's letters and digits, in lower case.
pub(crate) fn normalised(title: &str) -> String {
    cell::clean(title)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Whether the title is of something that is known and of no use here, such as `PIN1`.
pub(crate) fn is_unwanted(title: &str) -> bool {
    let title = normalised(title);
    let without_number = title.trim_end_matches(|c: char| c.is_ascii_digit());
    UNWANTED.contains(&without_number)
}

fn split_off_base(title: &str) -> (&str, Option<SqnBase>) {
    for (suffix, base) in BASE_SUFFIXES {
        if let Some(name) = title.strip_suffix(suffix) {
            return (name, Some(base));
        }
    }
    (title, None)
}

fn look_up(name: &str) -> Option<&'static KnownTitles> {
    KNOWN_TITLES
        .iter()
        .find(|known| known.exact.contains(&name) || known.loose.contains(&name))
}

/// The column, if the name is that of a key with a mark of encryption before or after it.
fn encrypted_key_column(name: &str) -> Option<Column> {
    let without_prefix = ENCRYPTED_PREFIXES
        .iter()
        .filter_map(|prefix| name.strip_prefix(prefix));
    let without_suffix = ENCRYPTED_SUFFIXES
        .iter()
        .filter_map(|suffix| name.strip_suffix(suffix));
    let known = without_prefix.chain(without_suffix).find_map(look_up)?;
    known.column.is_key().then_some(known.column)
}
