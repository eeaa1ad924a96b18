//! The B-TID, which the BSF gives to a UE and the UE then shows to each NAF (TS 33.220 4.5.2).

use std::{str::FromStr, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{
    fqdn::{Fqdn, check_host},
    naf::UaProtocol,
};
use crate::{
    aka::Rand,
    error::{ParseError, fail},
};

const MAX_OCTETS: usize = 255;

/// A bootstrapping transaction identifier: the name of one Ks.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Btid(Arc<str>);
text_type!(Btid);

impl Btid {
    /// `base64(RAND)@bsf` (TS 33.220 4.5.2).
    pub fn new(rand: &Rand, bsf: &Fqdn) -> Self {
        Self(format!("{}@{bsf}", BASE64_STANDARD.encode(rand.0)).into())
    }

    /// BSF_Id, which takes the place of NAF_Id when the TMPI is derived.
    pub fn bsf_id(&self) -> Vec<u8> {
        [self.domain().as_bytes(), &UaProtocol::TMPI.0].concat()
    }

    /// The name of the BSF that issued it.
    pub fn domain(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, domain)| domain)
    }
}

impl FromStr for Btid {
    type Err = ParseError;

    /// The part before `@` is opaque here, since other BSFs may form it their own way.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.split_once('@') {
            Some((user, domain)) if text.len() <= MAX_OCTETS && is_user_part(user) => {
                check_host(domain)?;
                Ok(Self(text.into()))
            }
            _ => fail("a B-TID must look like base64@domain, in at most 255 characters"),
        }
    }
}

fn is_user_part(text: &str) -> bool {
    let is_allowed =
        |b: u8| b.is_ascii_alphanumeric() || matches!(b, b'+' | b'/' | b'=' | b'-' | b'_' | b'.');
    !text.is_empty() && text.bytes().all(is_allowed)
}
