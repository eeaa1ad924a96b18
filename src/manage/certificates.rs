//! Finds, shows and revokes what the portal has issued, by the names that an operator knows.

use std::ops::ControlFlow;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;
use simgate_common::clock;
use simgate_proto::identity::{Impi, Imsi, Msisdn};

use crate::{
    store::{Issuance, IssuanceCursor, Selection, Usage},
    subscribers::{NotFound, Registry},
};

/// The number of records that are read from the store at a time.
const PAGE_SIZE: i64 = 1000;
const MAX_SERIAL_DIGITS: usize = 64;

/// One record of the portal as an operator sees it, in `--json` and in the admin API. It is of a
/// certificate that was issued, or of a delivery of the CA's own.
#[derive(Serialize)]
pub(crate) struct CertificateView {
    pub issued: String,
    pub kind: &'static str,
    pub impi: String,
    pub serial: String,
    pub state: &'static str,
    /// A delivery has no expiry.
    pub expires: Option<String>,
    pub revoked: Option<String>,
    pub names: String,
    pub authority: String,
    pub key_origin: Option<String>,
    pub btid: String,
    pub client: String,
    pub count: i64,
}

impl From<Issuance> for CertificateView {
    fn from(record: Issuance) -> Self {
        let is_delivery = record.usage == Usage::CaDelivery;
        let state = if is_delivery {
            "delivered"
        } else if record.revoked.is_some() {
            "revoked"
        } else if record.expires <= clock::now() {
            "expired"
        } else {
            "valid"
        };
        Self {
            issued: record.issued.to_string(),
            kind: record.usage.into(),
            impi: record.grant.impi.to_string(),
            serial: record.serial,
            state,
            expires: (!is_delivery).then(|| record.expires.to_string()),
            revoked: record.revoked.map(|time| time.to_string()),
            names: record.names,
            authority: record.authority,
            key_origin: record.key_origin,
            btid: record.grant.btid.to_string(),
            client: record.client,
            count: record.count,
        }
    }
}

/// Takes a serial number as OpenSSL or a browser prints it, and gives it as it is stored: in
/// lower-case hex, and in the fewest whole octets.
pub(crate) fn parse_serial(text: &str) -> Result<String> {
    let grouped = text
        .trim()
        .trim_start_matches("serial=")
        .trim_start_matches("0x");
    let digits = grouped.replace([':', ' '], "").to_ascii_lowercase();
    let is_hex = digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    ensure!(
        is_hex && (1..=MAX_SERIAL_DIGITS).contains(&digits.len()),
        "a serial number is hex digits"
    );
    let significant = digits.trim_start_matches('0');
    let octets = significant.len().div_ceil(2).max(1);
    Ok(format!("{significant:0>width$}", width = 2 * octets))
}

/// Takes a telephone number as people write it.
fn parse_number(text: &str) -> Option<Msisdn> {
    let written = text.trim_start_matches("tel:");
    written.replace([' ', '-', '(', ')'], "").parse().ok()
}

impl Registry {
    /// The IMPI of a subscriber who is named by IMSI or IMPI. They need not be stored, since they
    /// may be of another HSS, or gone.
    pub(crate) fn impi_of(&self, name: &str) -> Result<Impi> {
        let Ok(imsi) = name.parse::<Imsi>() else {
            let impi = name.parse().ok();
            return impi.context("a subscriber is named by IMSI or IMPI");
        };
        match self.subscribers.by_imsi(&imsi)? {
            Some(stored) => Ok(stored.impi),
            None => self.home_network.impi(&imsi),
        }
    }

    /// Everyone whom an operator may mean by an IMSI, a number or an IMPI. Digits can be either of
    /// the first two, and a number can have several holders.
    pub(crate) fn owners(&self, name: &str) -> Result<Vec<Impi>> {
        let mut owners = Vec::new();
        if let Some(number) = parse_number(name) {
            for subscriber in self.subscribers.by_msisdn(&number)? {
                owners.push(subscriber.impi);
            }
        }
        if let Ok(impi) = self.impi_of(name)
            && !owners.contains(&impi)
        {
            owners.push(impi);
        }
        Ok(owners)
    }

    /// Hands the selected records to `action`, the newest first, until it breaks off. Only one page
    /// of them is in memory at a time.
    pub(crate) fn each_issuance(
        &self,
        selection: &Selection<'_>,
        mut action: impl FnMut(Issuance) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut page = self.state.issuances(selection, None, PAGE_SIZE)?;
        while let Some(last) = page.last() {
            let cursor = IssuanceCursor::at(last);
            for record in page {
                if action(record)?.is_break() {
                    return Ok(());
                }
            }
            page = self.state.issuances(selection, Some(&cursor), PAGE_SIZE)?;
        }
        Ok(())
    }

    /// Revokes the selected certificates, and gives the number that were valid until now.
    pub(crate) fn revoke(&self, selection: &Selection<'_>) -> Result<u64> {
        if self.state.issuances(selection, None, 1)?.is_empty() {
            bail!(NotFound("the portal has issued no such certificate".into()));
        }
        self.state.revoke(selection, clock::now())
    }
}
