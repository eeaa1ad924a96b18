//! A subscriber as a row of the table `subscriber`.
//!
//! The card's keys are sealed, and bound to the IMSI, the IMPI and the algorithm's name. A profile
//! without keys has an empty secret, sealed in the same way.

use anyhow::Result;
use simgate_common::credential::{self, Credential, PackedCredential};
use simgate_proto::{
    aka::{Amf, Sqn},
    identity::Msisdn,
};

use super::{guss::StoredGuss, record::StoredSubscriber};
use crate::store::{
    guss_xml::checked_xml,
    sealing::{SealedColumn, Sealer},
    sql::{Row, Value, values},
};

/// The algorithm of a profile whose keys another HSS holds.
const NO_ALGORITHM: &str = "none";

/// The columns of the table `subscriber`.
mod column {
    pub(super) const IMSI: usize = 0;
    pub(super) const IMPI: usize = 1;
    pub(super) const MSISDN: usize = 2;
    pub(super) const ALGORITHM: usize = 3;
    pub(super) const SEALED: usize = 4;
    pub(super) const AMF: usize = 5;
    pub(super) const SQN: usize = 6;
    pub(super) const GENERATION: usize = 7;
    pub(super) const GUSS: usize = 8;
    pub(super) const GBA_U: usize = 9;
    pub(super) const BARRED: usize = 10;
    pub(super) const IDENTITY_SOURCES: usize = 11;
    pub(super) const COUNT: usize = 12;
}

pub(crate) const SEALED_CREDENTIALS: SealedColumn = SealedColumn {
    table: "subscriber",
    key: "imsi",
    key_position: column::IMSI,
    sealed_position: column::SEALED,
    binding: |row| Ok(binding_of_row(row)?.map(String::from).into()),
};

fn binding<'a>(imsi: &'a str, impi: &'a str, algorithm: &'a str) -> [&'a str; 4] {
    ["subscriber", imsi, impi, algorithm]
}

fn binding_of_row<'a>(row: &'a Row<'_>) -> Result<[&'a str; 4]> {
    let imsi = row.text(column::IMSI)?;
    let impi = row.text(column::IMPI)?;
    let algorithm = row.text(column::ALGORITHM)?;
    Ok(binding(imsi, impi, algorithm))
}

/// Reads a whole row, and opens its keys.
pub(super) fn read_subscriber(row: &Row<'_>, sealer: &Sealer) -> Result<StoredSubscriber> {
    let secret = sealer.open(&binding_of_row(row)?, row.blob(column::SEALED)?)?;
    let keys = match row.text(column::ALGORITHM)? {
        NO_ALGORITHM => None,
        algorithm => Some(Credential::unpack(algorithm, &secret)?),
    };
    let msisdn = row.optional_text(column::MSISDN)?;
    let amf = u16::try_from(row.int(column::AMF)?)?;
    let sqn = u64::try_from(row.int(column::SQN)?)?;
    let gba_u = row.optional_text(column::GBA_U)?;
    Ok(StoredSubscriber {
        imsi: row.parse(column::IMSI)?,
        impi: row.parse(column::IMPI)?,
        msisdn: msisdn.map(str::parse).transpose()?,
        keys,
        amf: Amf(amf.to_be_bytes()),
        sqn: Sqn::new(sqn)?,
        generation: row.int(column::GENERATION)?,
        guss: read_guss(row)?,
        gba_u: gba_u.map(credential::parse_gba_u).transpose()?,
        barred: row.flag(column::BARRED)?,
    })
}

fn read_guss(row: &Row<'_>) -> Result<Option<StoredGuss>> {
    let Some(xml) = row.optional_text(column::GUSS)? else {
        return Ok(None);
    };
    let letters = row.optional_text(column::IDENTITY_SOURCES)?;
    StoredGuss::from_columns(xml, letters).map(Some)
}

/// A subscriber who is ready to be written. It owns what had to be sealed or printed for that.
pub(super) struct SubscriberRow<'a> {
    subscriber: &'a StoredSubscriber,
    algorithm: &'static str,
    sealed: Vec<u8>,
    guss: Option<String>,
    gba_u: Option<String>,
    identity_sources: Option<String>,
}

impl<'a> SubscriberRow<'a> {
    pub(super) fn new(subscriber: &'a StoredSubscriber, sealer: &Sealer) -> Result<Self> {
        let PackedCredential { algorithm, secret } = match &subscriber.keys {
            Some(keys) => keys.packed()?,
            None => PackedCredential {
                algorithm: NO_ALGORITHM,
                secret: Default::default(),
            },
        };
        let binding = binding(
            subscriber.imsi.as_str(),
            subscriber.impi.as_str(),
            algorithm,
        );
        let guss = subscriber.guss.as_ref();
        Ok(Self {
            subscriber,
            algorithm,
            sealed: sealer.seal(&binding, &secret)?,
            guss: guss.map(|stored| checked_xml(&stored.guss)).transpose()?,
            gba_u: subscriber.gba_u.map(credential::gba_u_name),
            identity_sources: guss.map(StoredGuss::letters),
        })
    }

    /// The values, in the order of the table's columns.
    pub(super) fn cells(&self) -> [Value<'_>; column::COUNT] {
        let subscriber = self.subscriber;
        *values![
            subscriber.imsi.as_str(),
            subscriber.impi.as_str(),
            subscriber.msisdn.as_ref().map(Msisdn::as_str),
            self.algorithm,
            self.sealed.as_slice(),
            i64::from(u16::from_be_bytes(subscriber.amf.0)),
            subscriber.sqn.value() as i64,
            subscriber.generation,
            self.guss.as_deref(),
            self.gba_u.as_deref(),
            i64::from(subscriber.barred),
            self.identity_sources.as_deref(),
        ]
    }
}
