//! The files of a UICC that the client reads and writes (TS 31.102, TS 31.103).

use std::fmt;

use anyhow::{Context, Result, bail};
use simgate_proto::identity::Imsi;

use super::{
    channel::{self, Channel, ResponseData},
    tlv,
};
use crate::{
    bootstrap::Bootstrap,
    identity::{CardIdentity, USUAL_MNC_DIGITS},
};

const MASTER_FILE: u16 = 0x3f00;
const EF_DIR: u16 = 0x2f00;
const USIM_EF_IMSI: u16 = 0x6f07;
const USIM_EF_AD: u16 = 0x6fad;
const USIM_EF_GBABP: u16 = 0x6fd6;
const ISIM_EF_IMPI: u16 = 0x6f02;
const ISIM_EF_GBABP: u16 = 0x6fd5;

// Tags in a file's control parameters.
const FILE_SIZE: u8 = 0x80;
const FILE_DESCRIPTOR: u8 = 0x82;

// Tags in a record of EF_DIR.
const APPLICATION_TEMPLATE: u8 = 0x61;
const APPLICATION_ID: u8 = 0x4f;

/// The tag of the identity in EF_IMPI.
const IMPI_TAG: u8 = 0x80;

// EF_AD has the MNC's length in the low half of its fourth octet.
const MNC_LENGTH_OFFSET: usize = 3;
const MNC_LENGTH_MASK: u8 = 0x0f;

// How the identifier of each application begins. The rest differs from card to card.
const USIM_AID_PREFIX: [u8; 7] = [0xa0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x02];
const ISIM_AID_PREFIX: [u8; 7] = [0xa0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x04];

/// The two applications on a UICC that can bootstrap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum UiccApplication {
    Usim,
    Isim,
}

impl fmt::Display for UiccApplication {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Usim => "USIM",
            Self::Isim => "ISIM",
        })
    }
}

impl UiccApplication {
    /// Finds the application's full identifier in EF_DIR and selects it. Gives its file control
    /// parameters.
    pub(super) fn select(self, channel: &mut Channel) -> Result<ResponseData> {
        let prefix = match self {
            Self::Usim => USIM_AID_PREFIX,
            Self::Isim => ISIM_AID_PREFIX,
        };
        channel.select_file(MASTER_FILE)?;
        let descriptor = select_for_item(channel, EF_DIR, FILE_DESCRIPTOR)?;
        let [_, _, _, record_length, record_count] = descriptor[..] else {
            bail!("EF_DIR has no records");
        };
        for number in 1..=record_count {
            let record = channel.read_record(number, record_length)?;
            if let Some(template) = tlv::find(&record, APPLICATION_TEMPLATE)
                && let Some(aid) = tlv::find(template, APPLICATION_ID)
                && aid.starts_with(&prefix)
            {
                return channel.select_application(aid);
            }
        }
        bail!("the card has no {self}")
    }

    /// Reads the identity of the application, which must be selected.
    pub(super) fn read_identity(self, channel: &mut Channel) -> Result<CardIdentity> {
        match self {
            Self::Usim => read_usim_identity(channel),
            Self::Isim => read_isim_identity(channel),
        }
    }

    /// Completes EF_GBABP after a GBA_U bootstrap (TS 31.102 4.2.79).
    pub(super) fn write_bootstrap(
        self,
        channel: &mut Channel,
        bootstrap: &Bootstrap,
    ) -> Result<()> {
        let file = match self {
            Self::Usim => USIM_EF_GBABP,
            Self::Isim => ISIM_EF_GBABP,
        };
        select_for_item(channel, file, FILE_SIZE)?;

        let mut content = Vec::new();
        tlv::push_value(&mut content, &bootstrap.salt)?;
        tlv::push_value(&mut content, bootstrap.btid.as_str().as_bytes())?;
        tlv::push_value(&mut content, bootstrap.expires.to_string().as_bytes())?;
        channel.update_binary(&content)
    }
}

fn read_isim_identity(channel: &mut Channel) -> Result<CardIdentity> {
    let content = read_file(channel, ISIM_EF_IMPI)?;
    let impi = tlv::find(&content, IMPI_TAG).context("EF_IMPI is empty")?;
    Ok(CardIdentity::of_isim(str::from_utf8(impi)?.parse()?)?)
}

fn read_usim_identity(channel: &mut Channel) -> Result<CardIdentity> {
    let imsi = decode_imsi(&read_file(channel, USIM_EF_IMSI)?)?;
    let administrative_data = read_file(channel, USIM_EF_AD)?;
    let mnc_digits = match administrative_data.get(MNC_LENGTH_OFFSET) {
        Some(octet) => usize::from(octet & MNC_LENGTH_MASK),
        None => USUAL_MNC_DIGITS,
    };
    Ok(CardIdentity::of_usim(&imsi, mnc_digits)?)
}

/// In EF_IMSI each octet has its two digits swapped. The first digit is a parity mark, and `f`
/// fills the end.
fn decode_imsi(mut content: &[u8]) -> Result<Imsi> {
    let packed = tlv::take_value(&mut content).context("EF_IMSI is empty")?;
    let in_order: Vec<u8> = packed.iter().map(|octet| octet.rotate_left(4)).collect();
    let digits = hex::encode(in_order);
    let after_parity = digits.get(1..).unwrap_or_default();
    Ok(after_parity.trim_end_matches('f').parse()?)
}

/// Reads as much of a file as one command can.
fn read_file(channel: &mut Channel, file: u16) -> Result<ResponseData> {
    let mut size: u32 = 0;
    for octet in select_for_item(channel, file, FILE_SIZE)? {
        size = size.saturating_mul(256) | u32::from(octet);
    }
    channel.read_binary(u8::try_from(size).unwrap_or(u8::MAX))
}

/// Selects a file, and gives one item of its control parameters.
fn select_for_item(channel: &mut Channel, file: u16, tag: u8) -> Result<Vec<u8>> {
    let fcp = channel.select_file(file)?;
    let item = channel::fcp_item(&fcp, tag).context("a file's description is malformed")?;
    Ok(item.into())
}
