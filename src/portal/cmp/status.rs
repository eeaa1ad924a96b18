//! The CA's verdict on a request (RFC 4210 5.2.3).
//!
//! ```text
//! PKIStatusInfo ::= SEQUENCE { status, statusString OPTIONAL, failInfo BIT STRING OPTIONAL }
//! ```

use anyhow::{Result, bail};
use simgate_common::text;
use simgate_net::pki::Der;

// The places of the fields.
const STATUS: usize = 0;
const STATUS_STRING: usize = 1;
/// `statusString` is a list of texts, of which one is enough.
const FIRST_TEXT: usize = 0;

// The values of `status`.
pub(super) const ACCEPTED: u32 = 0;
const GRANTED_WITH_MODIFICATIONS: u32 = 1;
pub(super) const REJECTION: u32 = 2;
const WAITING: u32 = 3;

/// How many octets of the CA's own words go into an error.
const MAX_TEXT_LENGTH: usize = 200;

/// The bits of `failInfo` that the portal looks at, by their numbers.
#[derive(Clone, Copy)]
enum FailureBit {
    CertificateRevoked = 10,
    SystemUnavailable = 24,
    SystemFailure = 25,
}

/// The CA is up, and says no.
#[derive(Debug, thiserror::Error)]
#[error("the CA rejects it: {0}")]
pub(in crate::portal) struct CaRejection(String);

/// A PKIStatusInfo, which is read only as far as it is asked for.
pub(super) struct StatusInfo(pub Der);

impl StatusInfo {
    /// The error is a [`CaRejection`] unless the CA is just unable to answer now.
    pub(super) fn require_granted(&self) -> Result<()> {
        match self.0.child(STATUS)?.number()? {
            ACCEPTED | GRANTED_WITH_MODIFICATIONS => Ok(()),
            WAITING => bail!("it wants to be polled, and a handset cannot wait"),
            _ if self.is_outage()? => bail!("it is failing: {}", self.text()),
            _ => Err(CaRejection(self.text()).into()),
        }
    }

    pub(super) fn is_already_revoked(&self) -> Result<bool> {
        self.has_failure(FailureBit::CertificateRevoked)
    }

    /// The CA's own words, made safe for a log. They are empty if it gives none.
    pub(super) fn text(&self) -> String {
        let first = self.0.at(&[STATUS_STRING, FIRST_TEXT]);
        let mut octets = first.and_then(|text| text.content()).unwrap_or_default();
        octets.truncate(MAX_TEXT_LENGTH);
        text::printable(&String::from_utf8_lossy(&octets))
    }

    fn is_outage(&self) -> Result<bool> {
        Ok(self.has_failure(FailureBit::SystemUnavailable)?
            || self.has_failure(FailureBit::SystemFailure)?)
    }

    fn has_failure(&self, bit: FailureBit) -> Result<bool> {
        // `failInfo` is there if the last field is a bit string.
        let last_field = self.0.children()?.pop();
        let Some(octets) = last_field.and_then(|field| field.bits().ok()) else {
            return Ok(false);
        };
        // Bits are numbered from the top of the first octet.
        let number = bit as usize;
        let mask = 0x80 >> (number % 8);
        let octet = octets.get(number / 8);
        Ok(octet.is_some_and(|octet| octet & mask != 0))
    }
}
