//! The columns that mean something, and the titles that people give them.

use super::{SqnBase, cell};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumCount, serde::Serialize)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
pub enum Column {
    Imsi,
    Impi,
    Msisdn,
    Mnc,
    Amf,
    Sqn,
    GbaU,
    Barred,
    Guss,
    Algorithm,
    K,
    Opc,
    Op,
    /// Says which of the two `OpOrOpc` holds.
    OpType,
    OpOrOpc,
    Topc,
    Top,
    ResBits,
    Iterations,
    Password,
    Ha1,
}

impl Column {
    /// Whether a transport key can apply.
    pub(super) fn is_key(self) -> bool {
        matches!(
            self,
            Self::K | Self::Opc | Self::Op | Self::OpOrOpc | Self::Topc | Self::Top
        )
    }

    pub(super) fn is_secret(self) -> bool {
        self.is_key() || matches!(self, Self::Password | Self::Ha1)
    }

    pub(super) fn is_credential(self) -> bool {
        self.is_secret()
            || matches!(
                self,
                Self::Algorithm | Self::OpType | Self::ResBits | Self::Iterations
            )
    }
}

/// Each column's own titles, then looser ones that give way to them.
const TITLES: &[(Column, &[&str], &[&str])] = &[
    (
        Column::Imsi,
        &["imsi"],
        &["imsi1", "imsinumber", "imsino", "subscriberimsi", "supi"],
    ),
    (
        Column::Impi,
        &["impi"],
        &["privateidentity", "privateuseridentity", "privateid"],
    ),
    (
        Column::Msisdn,
        &["msisdn"],
        &[
            "msisdn1",
            "phone",
            "phonenumber",
            "telephone",
            "telephonenumber",
            "mobilenumber",
            "mdn",
        ],
    ),
    (Column::Mnc, &["mnc"], &[]),
    (Column::Amf, &["amf"], &[]),
    (Column::Sqn, &["sqn"], &["sequencenumber"]),
    (Column::GbaU, &["gbau"], &[]),
    (Column::Barred, &["barred"], &[]),
    (Column::Guss, &["guss"], &[]),
    (
        Column::Algorithm,
        &["algorithm"],
        &["algo", "alg", "auth", "authalgorithm", "authalgo"],
    ),
    (
        Column::K,
        &["k", "ki"],
        &[
            "key",
            "kikey",
            "keyk",
            "keyki",
            "kki",
            "authkey",
            "authenticationkey",
            "subscriberkey",
        ],
    ),
    (Column::Opc, &["opc"], &["opckey"]),
    (Column::Op, &["op"], &["opkey", "operatorkey"]),
    (Column::OpType, &["optype"], &[]),
    (Column::OpOrOpc, &["opopc", "opcop", "oporopc"], &[]),
    (Column::Topc, &["topc"], &[]),
    (Column::Top, &["top"], &[]),
    (Column::ResBits, &["resbits"], &[]),
    (Column::Iterations, &["iterations"], &[]),
    (Column::Password, &["password"], &[]),
    (Column::Ha1, &["ha1"], &[]),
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

#[derive(Clone, Copy)]
pub(super) struct Title {
    pub column: Column,
    pub is_loose: bool,
    pub is_encrypted: bool,
    pub base: Option<SqnBase>,
}

/// A title's letters and digits, in lower case.
pub(super) fn squeezed(title: &str) -> String {
    cell::clean(title)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

pub(super) fn title(text: &str) -> Option<Title> {
    let text = squeezed(text);
    let bases = [
        ("hex", SqnBase::Hex),
        ("dec", SqnBase::Decimal),
        ("decimal", SqnBase::Decimal),
    ];
    let marked = bases
        .into_iter()
        .find_map(|(mark, base)| Some((text.strip_suffix(mark)?, Some(base))));
    let (name, base) = marked.unwrap_or((&text, None));
    let name = ["usim", "sim", "security"]
        .iter()
        .find_map(|word| name.strip_prefix(word))
        .unwrap_or(name);
    let find = |name: &str, is_encrypted| {
        let (column, own, _) = TITLES
            .iter()
            .find(|(_, own, loose)| own.contains(&name) || loose.contains(&name))?;
        Some(Title {
            column: *column,
            is_loose: is_encrypted || !own.contains(&name),
            is_encrypted,
            base,
        })
    };
    find(name, false).or_else(|| {
        let before = ["encrypted", "enc", "e"]
            .iter()
            .filter_map(|mark| name.strip_prefix(mark));
        let after = ["encrypted", "enc"]
            .iter()
            .filter_map(|mark| name.strip_suffix(mark));
        before
            .chain(after)
            .find_map(|name| find(name, true))
            .filter(|title| title.column.is_key())
    })
}

pub(super) fn is_unwanted(title: &str) -> bool {
    UNWANTED.contains(&squeezed(title).trim_end_matches(|c: char| c.is_ascii_digit()))
}
