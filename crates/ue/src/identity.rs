//! Who a card says that it is, and where that puts its BSF.

use simgate_proto::{
    ParseError,
    identity::{Fqdn, Impi, Imsi, Plmn},
};

/// The length of the MNC in an IMSI, where neither the card nor its file gives one.
pub(crate) const USUAL_MNC_DIGITS: usize = 2;

/// The names that follow from a card's IMPI or IMSI.
#[derive(Debug, Clone)]
pub(crate) struct CardIdentity {
    pub impi: Impi,
    /// The name of the home network's BSF.
    pub bsf_name: Fqdn,
}

impl CardIdentity {
    /// An ISIM holds its IMPI, whose domain gives the BSF's name.
    pub(crate) fn of_isim(impi: Impi) -> Result<Self, ParseError> {
        let bsf_name = impi.bsf_name()?;
        Ok(Self { impi, bsf_name })
    }

    /// A USIM holds only an IMSI, from which both names are derived.
    pub(crate) fn of_usim(imsi: &Imsi, mnc_digits: usize) -> Result<Self, ParseError> {
        let plmn = Plmn::of(imsi, mnc_digits)?;
        Ok(Self {
            impi: plmn.impi(imsi),
            bsf_name: plmn.bsf_name(),
        })
    }
}
