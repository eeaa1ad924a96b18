//! A mobile network, and the names that TS 23.003 derives from its codes.

use super::{
    fqdn::Fqdn,
    subscriber::{Impi, Imsi, is_digits},
};
use crate::error::{ParseError, fail};

const MCC_DIGITS: usize = 3;

/// A mobile network: country code and network code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Plmn {
    mcc: String,
    mnc: String,
}

impl Plmn {
    /// Takes a three-digit MCC and an MNC of two or three digits.
    pub fn new(mcc: &str, mnc: &str) -> Result<Self, ParseError> {
        if !is_digits(mcc, MCC_DIGITS..=MCC_DIGITS) {
            return fail("an MCC must be 3 digits");
        }
        if !is_digits(mnc, 2..=3) {
            return fail("an MNC must be 2 or 3 digits");
        }
        Ok(Self {
            mcc: mcc.into(),
            mnc: mnc.into(),
        })
    }

    /// The network that issued an IMSI. The IMSI itself does not say how long its MNC is.
    pub fn of(imsi: &Imsi, mnc_digits: usize) -> Result<Self, ParseError> {
        let (mcc, rest) = imsi.as_str().split_at(MCC_DIGITS);
        let mnc = rest.get(..mnc_digits).unwrap_or_default();
        Self::new(mcc, mnc)
    }

    /// Whether the IMSI starts with this network's codes.
    pub fn issued(&self, imsi: &Imsi) -> bool {
        imsi.as_str()
            .strip_prefix(&self.mcc)
            .is_some_and(|rest| rest.starts_with(&self.mnc))
    }

    /// The two labels that stand for the network in a host name. There, an MNC has three digits.
    fn labels(&self) -> String {
        format!("mnc{:0>3}.mcc{}", self.mnc, self.mcc)
    }

    /// The IMS home domain (TS 23.003 13.2).
    pub fn home_domain(&self) -> Fqdn {
        Fqdn(format!("ims.{}.3gppnetwork.org", self.labels()).into())
    }

    /// Where a USIM looks for the BSF (TS 23.003 16.2).
    pub fn bsf_name(&self) -> Fqdn {
        Fqdn(format!("bsf.{}.pub.3gppnetwork.org", self.labels()).into())
    }

    /// Where a handset looks for XCAP (TS 23.003 13.9.1).
    pub fn xcap_name(&self) -> Fqdn {
        Fqdn(format!("xcap.ims.{}.pub.3gppnetwork.org", self.labels()).into())
    }

    /// The IMPI of a card without an ISIM (TS 23.003 13.3).
    pub fn impi(&self, imsi: &Imsi) -> Impi {
        Impi(format!("{imsi}@{}", self.home_domain()).into())
    }
}
