//! What the home network fills in for a subscriber: the IMPI, public identities and the default USS.

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    guss::{Guss, Uss},
    identity::{Fqdn, Impi, Imsi, Msisdn, Plmn, PublicId},
};

use crate::{
    config::{Config, Template, Vectors},
    store::{IdentitySource, StoredGuss, StoredSubscriber},
};

#[derive(Clone)]
pub(crate) struct HomeNetwork {
    network: Option<(Plmn, usize)>,
    templates: Vec<Template>,
    portal_flags: Vec<u32>,
    /// Where this node's BSF gets them, if it has one.
    pub(super) vectors: Option<Vectors>,
    /// That of this node's proxy and portal, which picks among USSs for one service.
    pub(super) naf_group: Option<String>,
}

impl HomeNetwork {
    /// TS 29.109 Annex B: the Authentication Proxy, which XCAP goes through.
    pub(crate) const DEFAULT_SERVICE: u32 = 2;

    pub(crate) const PORTAL_SERVICE: u32 = 1;

    pub(crate) fn new(config: &Config) -> Self {
        Self {
            portal_flags: config
                .hss()
                .map(|hss| hss.portal_flags.clone())
                .unwrap_or_default(),
            network: config.home_network(),
            naf_group: config.proxy().and_then(|proxy| proxy.naf_group.clone()),
            vectors: config.bsf().map(|bsf| bsf.vectors),
            templates: config
                .hss()
                .map_or_else(Template::defaults, |hss| hss.identities.clone()),
        }
    }

    /// Whether the store alone says which identities a key has here. Over Zh, and from a BSF on another node, they
    /// may come from a GUSS that the store has never seen.
    pub(super) fn store_decides_identities(&self) -> bool {
        matches!(
            self.vectors,
            Some(Vectors::Builtin | Vectors::Cx | Vectors::Swx)
        )
    }

    pub(crate) fn domain(&self) -> Option<Fqdn> {
        self.network.as_ref().map(|(plmn, _)| plmn.home_domain())
    }

    pub(crate) fn mnc_digits(&self) -> usize {
        self.network.as_ref().map_or(2, |(_, digits)| *digits)
    }

    /// The IMPI that a handset derives from an IMSI of the home network.
    pub(crate) fn impi(&self, imsi: &Imsi) -> Result<Impi> {
        let (plmn, digits) = self
            .network
            .as_ref()
            .context("without an impi, [hss] must give the network's mcc and mnc")?;
        ensure!(
            plmn.issued(imsi),
            "the IMSI {imsi} is not of the home network, or has lost its leading zeros. If it is right, give its \
             impi too, which depends on how long its MNC is"
        );
        Ok(Plmn::of(imsi, *digits)?.impi(imsi))
    }

    /// As [`Self::impi`], but takes another network's MNC to be as long as our own.
    pub(crate) fn likely_impi(&self, imsi: &Imsi) -> Result<Impi> {
        match self.network.as_ref().filter(|_| imsi.as_str().len() == 15) {
            Some((_, digits)) => Ok(Plmn::of(imsi, *digits)?.impi(imsi)),
            None => self.impi(imsi),
        }
    }

    /// The IMSI, if the IMPI is exactly one of the home network at the home domain.
    pub(crate) fn imsi(&self, impi: &Impi) -> Option<Imsi> {
        let imsi = impi.as_str().split('@').next()?.parse().ok()?;
        // Open5GS would take other digits for an MSISDN. The domain does not tell how long the MNC is.
        let home = self.domain()?;
        let derives = |digits| {
            Plmn::of(&imsi, digits)
                .is_ok_and(|plmn| plmn.home_domain() == home && plmn.impi(&imsi) == *impi)
        };
        (derives(2) || derives(3)).then_some(imsi)
    }

    /// The reverse of [`Self::imsi`].
    pub(super) fn usim_impi(&self, imsi: &Imsi) -> Option<Impi> {
        let impi = format!("{imsi}@{}", self.domain()?).parse().ok()?;
        self.imsi(&impi).map(|_| impi)
    }

    pub(super) fn template_count(&self) -> usize {
        self.templates.len()
    }

    pub(super) fn fill(
        &self,
        imsi: Option<&Imsi>,
        impi: &Impi,
        msisdn: Option<&Msisdn>,
    ) -> Vec<PublicId> {
        let fill = |template: &Template| {
            template.fill(
                imsi.map(Imsi::as_str),
                impi.as_str(),
                msisdn.map(Msisdn::as_str),
                impi.domain(),
            )
        };
        self.templates
            .iter()
            .filter_map(fill)
            .filter_map(|identity| identity.parse().ok())
            .collect()
    }

    pub(crate) fn identities(&self, subscriber: &StoredSubscriber) -> Vec<PublicId> {
        self.fill(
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
                // The stamp was for a GUSS that said otherwise.
                stored.guss.timestamp = None;
            }
        }
        Some(stored)
    }

    /// The GUSS in use: the stored one, or else one USS that is enough for XCAP.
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
            // The stamp was for a GUSS that said otherwise.
            (guss.gba_u, guss.timestamp) = (true, None);
        }
        guss
    }

    /// For a subscriber of another HSS, of whom the store knows nothing.
    pub(crate) fn guss_of_stranger(&self, impi: &Impi) -> Guss {
        default_guss(impi, self.fill(self.imsi(impi).as_ref(), impi, None))
    }
}

fn default_guss(impi: &Impi, identities: Vec<PublicId>) -> Guss {
    let mut guss = Guss::default();
    guss.id = Some(impi.to_string());
    guss.services
        .push(Uss::new(HomeNetwork::DEFAULT_SERVICE.into(), identities));
    guss
}
