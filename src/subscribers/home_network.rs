//! What the home network fills in for a subscriber: the IMPI, public identities and the default
//! USS.
//!
//! The identities come from the templates of `[hss] identities`. They are made anew at each use, so
//! they follow a change of the subscriber's number or IMPI.

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Fqdn, Impi, Imsi, Msisdn, Plmn, PublicId},
};

use crate::{
    config::{Config, HomePlmn, IdentityTemplate, Vectors},
    store::{IdentitySource, StoredGuss, StoredSubscriber},
};

pub(crate) const FULL_IMSI_DIGITS: usize = 15;
pub(crate) const MNC_LENGTHS: [usize; 2] = [2, 3];
/// The length of the MNC where the configuration names no network.
const DEFAULT_MNC_DIGITS: usize = 2;

/// The parts of the configuration that give a stored subscriber their meaning.
#[derive(Clone)]
pub(crate) struct HomeNetwork {
    /// It is `None` if the configuration names no network.
    code: Option<HomePlmn>,
    templates: Vec<IdentityTemplate>,
    /// The flags of the portal's USS for a subscriber who has none. If empty, they are given none.
    portal_flags: Vec<u32>,
    /// Where this node's BSF gets its vectors, if it has a BSF.
    pub(super) vectors: Option<Vectors>,
    /// The NAF group of this node's proxy and portal. It picks among the USSs for one service.
    pub(super) naf_group: Option<String>,
}

impl HomeNetwork {
    /// The service of the default USS. In TS 29.109 Annex B it is the Authentication Proxy, which
    /// XCAP goes through.
    pub(crate) const DEFAULT_SERVICE: u32 = 2;

    /// The service whose USS lets a subscriber enrol at the PKI portal.
    pub(crate) const PORTAL_SERVICE: u32 = 1;

    pub(crate) fn new(config: &Config) -> Self {
        let hss = config.hss();
        Self {
            code: config.home_plmn(),
            templates: hss.map_or_else(IdentityTemplate::defaults, |hss| hss.identities.clone()),
            portal_flags: hss.map(|hss| hss.portal_flags.clone()).unwrap_or_default(),
            vectors: config.bsf().map(|bsf| bsf.vectors),
            naf_group: config.proxy().and_then(|proxy| proxy.naf_group.clone()),
        }
    }

    /// Whether the store alone says which identities a key has here. Over Zh, and from a BSF on
    /// another node, they may come from a GUSS that the store has never seen.
    pub(super) fn store_decides_identities(&self) -> bool {
        matches!(
            self.vectors,
            Some(Vectors::Builtin | Vectors::Cx | Vectors::Swx)
        )
    }

    /// The domain of the IMPIs that are derived from this network's IMSIs.
    pub(crate) fn domain(&self) -> Option<Fqdn> {
        self.code.as_ref().map(|code| code.plmn.home_domain())
    }

    pub(crate) fn mnc_digits(&self) -> usize {
        match &self.code {
            Some(code) => code.mnc_digits,
            None => DEFAULT_MNC_DIGITS,
        }
    }

    /// The IMPI that a handset derives from an IMSI of the home network.
    pub(crate) fn impi(&self, imsi: &Imsi) -> Result<Impi> {
        let code = self
            .code
            .as_ref()
            .context("without an impi, [hss] must give the network's mcc and mnc")?;
        ensure!(
            code.plmn.issued(imsi),
            "the IMSI {imsi} is not of the home network, or has lost its leading zeros. If it is \
             right, give its impi too, which depends on how long its MNC is"
        );
        code.derive_impi(imsi)
    }

    /// As [`Self::impi`], but it also takes another network's IMSI if that has its full length. The
    /// MNC is then assumed to be as long as our own.
    pub(crate) fn likely_impi(&self, imsi: &Imsi) -> Result<Impi> {
        match &self.code {
            Some(code) if imsi.as_str().len() == FULL_IMSI_DIGITS => code.derive_impi(imsi),
            _ => self.impi(imsi),
        }
    }

    /// The IMSI, if the IMPI is exactly what a USIM of the home network derives from it.
    ///
    /// No other digits may be taken for an IMSI, because Open5GS would take them for an MSISDN.
    pub(crate) fn imsi(&self, impi: &Impi) -> Option<Imsi> {
        let imsi = user_part(impi).parse().ok()?;
        let home_domain = self.domain()?;
        // The domain does not tell how long the MNC is, so both lengths are tried.
        let derives_impi = |mnc_digits| {
            Plmn::of(&imsi, mnc_digits)
                .is_ok_and(|plmn| plmn.home_domain() == home_domain && plmn.impi(&imsi) == *impi)
        };
        MNC_LENGTHS.into_iter().any(derives_impi).then_some(imsi)
    }

    /// The reverse of [`Self::imsi`].
    pub(super) fn usim_impi(&self, imsi: &Imsi) -> Option<Impi> {
        let home_domain = self.domain()?;
        let impi = format!("{imsi}@{home_domain}").parse().ok()?;
        self.imsi(&impi).is_some().then_some(impi)
    }

    pub(super) fn template_count(&self) -> usize {
        self.templates.len()
    }

    /// The identities that the templates make. One that needs a missing value makes none.
    pub(super) fn fill_templates(
        &self,
        imsi: Option<&Imsi>,
        impi: &Impi,
        msisdn: Option<&Msisdn>,
    ) -> Vec<PublicId> {
        let imsi = imsi.map(Imsi::as_str);
        let msisdn = msisdn.map(Msisdn::as_str);
        self.templates
            .iter()
            .filter_map(|template| template.fill(imsi, impi.as_str(), msisdn, impi.domain()))
            .filter_map(|identity| identity.parse().ok())
            .collect()
    }

    /// The identities that the templates make for the subscriber.
    pub(crate) fn identities(&self, subscriber: &StoredSubscriber) -> Vec<PublicId> {
        self.fill_templates(
            Some(&subscriber.imsi),
            &subscriber.impi,
            subscriber.msisdn.as_ref(),
        )
    }

    /// The stored GUSS, with the identities that follow the number made anew.
    pub(crate) fn stored_guss(&self, subscriber: &StoredSubscriber) -> Option<StoredGuss> {
        let mut stored = subscriber.guss.clone()?;
        if !stored.sources.contains(&IdentitySource::Templates) {
            return Some(stored);
        }
        let identities = self.identities(subscriber);
        for (uss, source) in stored.guss.services.iter_mut().zip(&stored.sources) {
            if *source == IdentitySource::Templates && uss.identities != identities {
                uss.identities.clone_from(&identities);
                // The timestamp was for a GUSS that said otherwise.
                stored.guss.timestamp = None;
            }
        }
        Some(stored)
    }

    /// The GUSS in use: the stored one, or else one USS that is enough for XCAP.
    ///
    /// The portal's USS and the card's GBA_U are added where it lacks them. It then loses its
    /// timestamp, which was for a GUSS that said otherwise.
    pub(crate) fn guss(&self, subscriber: &StoredSubscriber) -> Guss {
        let mut guss = match self.stored_guss(subscriber) {
            Some(stored) => stored.guss,
            None => default_guss(&subscriber.impi, self.identities(subscriber)),
        };
        let portal = Self::PORTAL_SERVICE.into();
        if !self.portal_flags.is_empty() && guss.services.iter().all(|uss| uss.id != portal) {
            let mut uss = Uss::new(portal, self.identities(subscriber));
            uss.flags.clone_from(&self.portal_flags);
            guss.services.push(uss);
            guss.timestamp = None;
        }
        if subscriber.gba_u.is_some() && !guss.gba_u {
            guss.gba_u = true;
            guss.timestamp = None;
        }
        guss
    }

    /// The GUSS for a subscriber of another HSS, of whom the store knows nothing.
    pub(super) fn guss_of_unstored(&self, impi: &Impi) -> Guss {
        let imsi = self.imsi(impi);
        let identities = self.fill_templates(imsi.as_ref(), impi, None);
        default_guss(impi, identities)
    }
}

/// What stands before the `@` of an IMPI.
pub(super) fn user_part(impi: &Impi) -> &str {
    impi.as_str().split('@').next().unwrap_or_default()
}

fn default_guss(impi: &Impi, identities: Vec<PublicId>) -> Guss {
    let uss = Uss::new(HomeNetwork::DEFAULT_SERVICE.into(), identities);
    let mut guss = Guss::default();
    guss.id = Some(impi.to_string());
    guss.services.push(uss);
    guss
}
