use std::{ops::RangeInclusive, str::FromStr, sync::Arc};

use super::Fqdn;
use crate::{ParseError, error::fail};

const TMPI_DOMAIN: &str = "tmpi.bsf.3gppnetwork.org";

fn is_digits(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit())
}

/// An IMSI, kept as text so that leading zeros stay.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Imsi(Arc<str>);
text_type!(Imsi);

impl FromStr for Imsi {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        if is_digits(text, 6..=15) {
            Ok(Self(text.into()))
        } else {
            fail("an IMSI must be 6 to 15 digits")
        }
    }
}

/// A telephone number, without its `+`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Msisdn(Arc<str>);
text_type!(Msisdn);

impl FromStr for Msisdn {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digits = text.strip_prefix('+').unwrap_or(text);
        if is_digits(digits, 1..=15) {
            Ok(Self(digits.into()))
        } else {
            fail("an MSISDN must be 1 to 15 digits")
        }
    }
}

/// A mobile network: country code and network code.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Plmn {
    mcc: String,
    mnc: String,
}

impl Plmn {
    /// Takes a three-digit MCC and an MNC of two or three digits.
    pub fn new(mcc: &str, mnc: &str) -> Result<Self, ParseError> {
        if !is_digits(mcc, 3..=3) {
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
        Self::new(
            &imsi.0[..3],
            imsi.0[3..].get(..mnc_digits).unwrap_or_default(),
        )
    }

    /// Whether the IMSI starts with this network's codes.
    pub fn issued(&self, imsi: &Imsi) -> bool {
        imsi.0
            .strip_prefix(&self.mcc)
            .is_some_and(|rest| rest.starts_with(&self.mnc))
    }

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

/// A private user identity, `user@domain`. It enters keys as spelled, so it compares exactly.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Impi(Arc<str>);
text_type!(Impi);

impl Impi {
    pub(crate) fn temporary(user: &str) -> Self {
        Self(format!("{user}@{TMPI_DOMAIN}").into())
    }

    /// Whether this is a TMPI, which stands in for an IMPI on Ub.
    pub fn is_temporary(&self) -> bool {
        self.domain().eq_ignore_ascii_case(TMPI_DOMAIN)
    }

    /// What follows the `@`.
    pub fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }

    /// The form by which two spellings are told to be one subscriber's: the domain in lower case, without a
    /// final dot. Keys are never derived from it.
    pub fn normalised(&self) -> Self {
        let domain = self.domain();
        if !domain.ends_with('.') && !domain.bytes().any(|b| b.is_ascii_uppercase()) {
            return self.clone();
        }
        let user_and_at = &self.0[..self.0.len() - domain.len()];
        let domain = domain.trim_end_matches('.').to_ascii_lowercase();
        Self(format!("{user_and_at}{domain}").into())
    }

    /// Where an ISIM with this identity looks for the BSF (TS 23.003 16.2).
    pub fn bsf_name(&self) -> Result<Fqdn, ParseError> {
        match self
            .domain()
            .to_ascii_lowercase()
            .strip_suffix(".3gppnetwork.org")
        {
            Some(network) => format!("bsf.{network}.pub.3gppnetwork.org").parse(),
            None => format!("bsf.{}", self.domain()).parse(),
        }
    }
}

impl FromStr for Impi {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let Some((user, domain)) = text.split_once('@').filter(|(user, _)| !user.is_empty()) else {
            return fail("an IMPI must look like user@domain");
        };
        if text.len() > 253 {
            return fail("an IMPI must be at most 253 octets");
        }
        if user.chars().any(|c| {
            c.is_control() || c.is_whitespace() || matches!(c, '"' | '\\' | '<' | '>' | ',')
        }) {
            return fail("an IMPI cannot hold spaces, control characters or any of \" \\ < > ,");
        }
        super::naf::check_host(domain.strip_suffix('.').unwrap_or(domain))
            .map(|()| Self(text.into()))
    }
}
