//! The numbers and the private name by which a network knows a subscriber (TS 23.003).

use std::{ops::RangeInclusive, str::FromStr, sync::Arc};

use super::fqdn::{Fqdn, check_host};
use crate::error::{ParseError, fail};

const IMSI_DIGITS: RangeInclusive<usize> = 6..=15;
const MSISDN_DIGITS: RangeInclusive<usize> = 1..=15;
const MAX_IMPI_OCTETS: usize = 253;

const TMPI_DOMAIN: &str = "tmpi.bsf.3gppnetwork.org";

pub(super) fn is_digits(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit())
}

/// An IMSI, kept as text so that leading zeros stay.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Imsi(Arc<str>);
text_type!(Imsi);

impl FromStr for Imsi {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if !is_digits(text, IMSI_DIGITS) {
            return fail("an IMSI must be 6 to 15 digits");
        }
        Ok(Self(text.into()))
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
        if !is_digits(digits, MSISDN_DIGITS) {
            return fail("an MSISDN must be 1 to 15 digits");
        }
        Ok(Self(digits.into()))
    }
}

/// A private user identity, `user@domain`. It enters keys as spelled, so it compares exactly.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Impi(pub(super) Arc<str>);
text_type!(Impi);

impl Impi {
    /// A TMPI with this user part.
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

    /// The form by which two spellings are told to be one subscriber's: the domain in lower case,
    /// without a final dot. Keys are never derived from it.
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
        let domain = self.domain().to_ascii_lowercase();
        match domain.strip_suffix(".3gppnetwork.org") {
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
        if text.len() > MAX_IMPI_OCTETS {
            return fail("an IMPI must be at most 253 octets");
        }
        if user.contains(is_forbidden_in_impi) {
            return fail("an IMPI cannot hold spaces, control characters or any of \" \\ < > ,");
        }
        check_host(domain.strip_suffix('.').unwrap_or(domain))?;
        Ok(Self(text.into()))
    }
}

fn is_forbidden_in_impi(c: char) -> bool {
    c.is_control() || c.is_whitespace() || matches!(c, '"' | '\\' | '<' | '>' | ',')
}
