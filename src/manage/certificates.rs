//! The portal's records.

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use simgate_proto::identity::Impi;

use crate::{
    store::{Issuance, Selection, Usage},
    subscribers::{NotFound, Registry},
};
use simgate_common::clock;

#[derive(Serialize)]
pub(crate) struct CertificateView {
    pub issued: String,
    pub kind: &'static str,
    pub impi: String,
    pub serial: String,
    pub state: &'static str,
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
        Self {
            issued: record.issued.to_string(),
            kind: record.usage.into(),
            impi: record.grant.impi.to_string(),
            serial: record.serial,
            state: match record.revoked {
                _ if is_delivery => "delivered",
                Some(_) => "revoked",
                None if record.expires <= clock::now() => "expired",
                None => "valid",
            },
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

/// Takes the forms that OpenSSL and browsers print.
pub(crate) fn parse_serial(text: &str) -> Result<String> {
    let digits = text
        .trim()
        .trim_start_matches("serial=")
        .trim_start_matches("0x")
        .replace([':', ' '], "")
        .to_ascii_lowercase();
    ensure!(
        (1..=64).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_hexdigit()),
        "a serial number is hex digits"
    );
    let digits = digits.trim_start_matches('0');
    Ok(format!(
        "{}{digits}",
        "0".repeat(digits.len() % 2 + 2 * usize::from(digits.is_empty()))
    ))
}

impl Registry {
    /// The IMPI of a subscriber named by IMPI or IMSI, who may be of another HSS or gone.
    pub(crate) fn impi_of(&self, name: &str) -> Result<Impi> {
        match name.parse() {
            Ok(imsi) => self
                .subscribers
                .by_imsi(&imsi)?
                .map_or_else(|| self.home.impi(&imsi), |found| Ok(found.impi)),
            Err(_) => name
                .parse()
                .ok()
                .context("a subscriber is named by IMSI or IMPI"),
        }
    }

    /// Whom an operator may mean by an IMSI, a number or an IMPI. They may be of another HSS, or gone.
    pub(crate) fn owners(&self, name: &str) -> Result<Vec<Impi>> {
        let number = name
            .trim_start_matches("tel:")
            .replace([' ', '-', '(', ')'], "")
            .parse()
            .ok();
        let by_number = number
            .map(|number| self.subscribers.by_msisdn(&number))
            .transpose()?
            .unwrap_or_default();
        let mut owners: Vec<Impi> = by_number
            .into_iter()
            .map(|subscriber| subscriber.impi)
            .collect();
        owners.extend(
            self.impi_of(name)
                .ok()
                .filter(|impi| !owners.contains(impi)),
        );
        Ok(owners)
    }

    /// The newest first, in constant memory, for as long as `visit` wants more.
    pub(crate) fn each_issuance(
        &self,
        selection: &Selection<'_>,
        mut visit: impl FnMut(Issuance) -> Result<bool>,
    ) -> Result<()> {
        let mut last: Option<(i64, String)> = None;
        loop {
            let page = self.state.issuances(
                selection,
                last.as_ref().map(|(time, id)| (*time, id.as_str())),
                1000,
            )?;
            let Some(end) = page.last() else {
                return Ok(());
            };
            last = Some((end.issued.seconds(), end.id.clone()));
            for record in page {
                if !visit(record)? {
                    return Ok(());
                }
            }
        }
    }

    /// Gives the number of certificates that were valid until now.
    pub(crate) fn revoke(&self, selection: &Selection<'_>) -> Result<u64> {
        if self.state.issuances(selection, None, 1)?.is_empty() {
            return Err(NotFound("the portal has issued no such certificate".into()).into());
        }
        self.state.revoke(selection, clock::now())
    }
}
