//! What the home network fills in for a subscriber: the IMPI, public identities and the default USS.

use anyhow::{Result, ensure};
use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Impi, Imsi, Msisdn, Plmn, PublicId},
};

use crate::{
    config::{self, Template},
    store::Subscriber,
};

pub(crate) struct Home {
    plmn: Plmn,
    mnc_digits: usize,
    templates: Vec<Template>,
}

impl Home {
    /// TS 29.109 Annex B: the Authentication Proxy, which XCAP goes through.
    pub(crate) const DEFAULT_SERVICE: u32 = 2;

    pub(crate) fn new(config: &config::Hss) -> Result<Self> {
        Ok(Self {
            plmn: config.plmn()?,
            mnc_digits: config.mnc_digits(),
            templates: config.identities.clone(),
        })
    }

    /// The IMPI that a handset derives from this IMSI.
    pub(crate) fn impi(&self, imsi: &Imsi) -> Result<Impi> {
        ensure!(
            self.plmn.issued(imsi) || imsi.as_str().len() == 15,
            "the IMSI {imsi} is short and not of the [hss] network; a spreadsheet may have dropped its leading \
             zeros. If it is right, give its impi too"
        );
        Ok(Plmn::of(imsi, self.mnc_digits)?.impi(imsi))
    }

    pub(crate) fn identities(&self, subscriber: &Subscriber) -> Vec<PublicId> {
        let Subscriber { imsi, impi, msisdn, .. } = subscriber;
        let fill = |template: &Template| {
            template.fill(imsi.as_str(), impi.as_str(), msisdn.as_ref().map(Msisdn::as_str), impi.domain())
        };
        self.templates.iter().filter_map(fill).filter_map(|identity| identity.parse().ok()).collect()
    }

    /// The stored GUSS, or else one USS that is enough for XCAP.
    pub(crate) fn guss(&self, subscriber: &Subscriber) -> Guss {
        subscriber.guss.clone().unwrap_or_else(|| {
            let mut guss = Guss::default();
            guss.services.push(Uss::new(Self::DEFAULT_SERVICE.into(), self.identities(subscriber)));
            guss
        })
    }
}
