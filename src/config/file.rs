//! The top level of the configuration file, and what follows from several of its tables together.

use std::path::PathBuf;

use serde::Deserialize;
use simgate_proto::{
    aka::IndBits,
    identity::{Fqdn, Impi, Imsi, Plmn},
};
use toml::Spanned;

use super::{
    admin::Admin,
    bsf::Bsf,
    diameter::Diameter,
    hss::Hss,
    limits::Limits,
    log::Log,
    nbsp::Nbsp,
    portal::Portal,
    proxy::Proxy,
    restart::RestartSettings,
    store::Store,
    tls::{Certificate, Tls},
};

/// The whole configuration of a node. A role runs when its table is present.
///
/// A table that `validate` may find fault with is [`Spanned`], so that the error can name its line.
/// Other modules reach such a table through the method of the same name.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    /// The folder of the SQLite files, and by default of the master key and the admin token.
    #[serde(default = "default_data_dir")]
    pub data_dir: PathBuf,
    /// The file with the key that seals every stored secret.
    pub(super) master_key: Option<PathBuf>,
    /// The certificates of the https listeners. SNI chooses one, and else the first serves.
    #[serde(default)]
    pub certificate: Vec<Certificate>,
    /// What the https listeners accept.
    #[serde(default)]
    pub tls: Tls,
    /// Bounds on sizes, times and numbers.
    #[serde(default)]
    pub limits: Limits,
    /// Where state lives when nodes share it.
    #[serde(default)]
    pub store: Store,
    /// What the log holds.
    #[serde(default)]
    pub log: Log,
    /// Not a key, but a copy of those that a reload cannot change.
    #[serde(skip)]
    pub restart_settings: RestartSettings,
    /// The home network, and the built-in HSS.
    pub(super) hss: Option<Spanned<Hss>>,
    /// The bootstrapping server.
    pub(super) bsf: Option<Spanned<Bsf>>,
    /// The authentication proxy.
    pub(super) proxy: Option<Spanned<Proxy>>,
    /// The PKI portal.
    pub(super) portal: Option<Spanned<Portal>>,
    /// This node's Diameter identity and its peers.
    pub(super) diameter: Option<Spanned<Diameter>>,
    /// Keys over HTTPS, between a BSF and a remote NAF.
    pub(super) nbsp: Option<Spanned<Nbsp>>,
    /// The listener for the console, metrics and health checks.
    pub admin: Option<Admin>,
}

fn default_data_dir() -> PathBuf {
    "data".into()
}

/// The home network's code, as far as deriving an IMPI from an IMSI needs it.
#[derive(Clone)]
pub(crate) struct HomePlmn {
    pub plmn: Plmn,
    /// How many digits of an IMSI are the MNC.
    pub mnc_digits: usize,
}

impl HomePlmn {
    /// The IMPI that an IMSI gives if its MNC is as long as this network's.
    pub(crate) fn derive_impi(&self, imsi: &Imsi) -> anyhow::Result<Impi> {
        Ok(Plmn::of(imsi, self.mnc_digits)?.impi(imsi))
    }

    /// Reads the labels of a name such as `bsf.mnc001.mcc001.pub.3gppnetwork.org`.
    fn from_host_name(name: &Fqdn) -> Option<Self> {
        let digits_after = |prefix| {
            let mut labels = name.as_str().split('.');
            labels.find_map(|label| label.strip_prefix(prefix))
        };
        // A name pads an MNC of two digits with a zero.
        let padded_mnc = digits_after("mnc")?;
        let mnc = padded_mnc.strip_prefix('0').unwrap_or(padded_mnc);
        let mcc = digits_after("mcc")?;
        Some(Self {
            plmn: Plmn::new(mcc, mnc).ok()?,
            mnc_digits: mnc.len(),
        })
    }
}

impl Config {
    pub(crate) fn hss(&self) -> Option<&Hss> {
        self.hss.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn bsf(&self) -> Option<&Bsf> {
        self.bsf.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn proxy(&self) -> Option<&Proxy> {
        self.proxy.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn portal(&self) -> Option<&Portal> {
        self.portal.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn diameter(&self) -> Option<&Diameter> {
        self.diameter.as_ref().map(Spanned::get_ref)
    }

    pub(crate) fn nbsp(&self) -> Option<&Nbsp> {
        self.nbsp.as_ref().map(Spanned::get_ref)
    }

    /// Whether the node has a role that reads subscribers from the store.
    pub(crate) fn has_subscribers(&self) -> bool {
        self.hss.is_some() || self.bsf.is_some()
    }

    /// The home network: from `[hss]`, or else from the first name of the BSF that spells it out.
    pub(crate) fn home_plmn(&self) -> Option<HomePlmn> {
        match self.hss() {
            Some(hss) => Some(HomePlmn {
                plmn: hss.plmn().ok()?,
                mnc_digits: hss.mnc.get_ref().len(),
            }),
            None => self.bsf()?.names.iter().find_map(HomePlmn::from_host_name),
        }
    }

    /// `hss.ind_bits`, or its default on a node with no HSS.
    pub(crate) fn ind_bits(&self) -> IndBits {
        self.hss().map(|hss| hss.ind_bits).unwrap_or_default()
    }

    /// The Diameter hosts that may ask the built-in HSS for vectors over Zh.
    pub(crate) fn zh_clients(&self) -> Vec<Fqdn> {
        let (Some(hss), Some(diameter)) = (self.hss(), self.diameter()) else {
            return Vec::new();
        };
        // On a node that is only an HSS, peers can be there for nothing else.
        let is_only_hss = self.bsf.is_none() && self.proxy.is_none();
        if hss.bsfs.is_empty() && is_only_hss {
            diameter.peers().map(|peer| peer.host.clone()).collect()
        } else {
            hss.bsfs.clone()
        }
    }
}
