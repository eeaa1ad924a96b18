//! The handsets' SIMs. Those from a seed are worked out when needed, and take no memory.

use std::{fmt::Write, io};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use simgate_common::credential::Credential;
use simgate_proto::{
    aka::{Algorithm, GbaUHash, K, Opc, Sqn},
    identity::{Fqdn, Impi, Imsi, Plmn},
    sip_digest::SipHa1,
};
use zeroize::{ZeroizeOnDrop, Zeroizing};

const KEY_OCTETS: usize = 16;

/// The identity and secrets of one handset.
#[derive(Clone)]
pub(crate) struct HandsetSim {
    pub imsi: Imsi,
    pub impi: Impi,
    pub credential: Credential,
    pub gba_u: Option<GbaUHash>,
    /// The highest that it had accepted before the run.
    pub sqn: Sqn,
}

/// All the SIMs of a run, each known by its index.
pub(crate) enum SimSet {
    Seeded(SimSeries),
    Listed(Vec<HandsetSim>),
}

impl SimSet {
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::Seeded(series) => series.count,
            Self::Listed(list) => list.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> Result<HandsetSim> {
        match self {
            Self::Seeded(series) => series.sim(index),
            Self::Listed(list) => list.get(index).cloned().context("there is no such SIM"),
        }
    }

    /// Appends a SIM's IMSI, without the cost of working out its keys.
    pub(super) fn write_imsi(&self, index: usize, out: &mut String) {
        match self {
            Self::Seeded(series) => series.write_imsi(index, out),
            Self::Listed(list) => out.push_str(list[index].imsi.as_str()),
        }
    }

    /// Appends a SIM's IMPI, without the cost of working out its keys.
    pub(super) fn write_impi(&self, index: usize, out: &mut String) {
        match self {
            Self::Seeded(series) => {
                series.write_imsi(index, out);
                out.push('@');
                out.push_str(series.domain.as_str());
            }
            Self::Listed(list) => out.push_str(list[index].impi.as_str()),
        }
    }
}

/// How a made-up SIM bootstraps. These are the values of `--scheme`, in `load` and `demo`.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum SimScheme {
    GbaMe,
    GbaU,
    #[value(name = "2g")]
    Gsm,
    Digest,
}

/// SIMs with consecutive IMSIs of one network, whose keys follow from a seed.
pub(crate) struct SimSeries {
    seed: Zeroizing<String>,
    scheme: SimScheme,
    first_imsi: u64,
    /// The length of each IMSI, which may begin with zeros.
    imsi_digits: usize,
    count: usize,
    /// The part of each IMPI after `@`.
    domain: Fqdn,
}

/// The secrets of one SIM of a series. Under GBA_Digest, `k` serves as H(A1).
#[derive(Default, ZeroizeOnDrop)]
struct SeededKeys {
    k: [u8; KEY_OCTETS],
    opc: [u8; KEY_OCTETS],
}

impl SimSeries {
    pub(crate) fn new(
        seed: &str,
        scheme: SimScheme,
        first_imsi: &Imsi,
        plmn: &Plmn,
        count: usize,
    ) -> Result<Self> {
        let series = Self {
            seed: seed.to_owned().into(),
            scheme,
            first_imsi: first_imsi.as_str().parse()?,
            imsi_digits: first_imsi.as_str().len(),
            count,
            domain: plmn.home_domain(),
        };
        let last = series.imsi(count - 1);
        ensure!(
            last.len() == series.imsi_digits && plmn.issued(&last.parse()?),
            "{count} IMSIs from --first-imsi would run past the network's last"
        );
        Ok(series)
    }

    /// Writes the SIMs in the form that `subscriber import` reads.
    pub(crate) fn write_csv(&self, out: &mut impl io::Write) -> io::Result<()> {
        let columns = match self.scheme {
            SimScheme::GbaMe => "imsi,k,opc",
            SimScheme::GbaU => "imsi,k,opc,gba_u",
            SimScheme::Gsm => "imsi,k,opc,algorithm",
            SimScheme::Digest => "imsi,ha1,impi,algorithm",
        };
        writeln!(out, "{columns}")?;
        for index in 0..self.count {
            let imsi = self.imsi(index);
            let keys = self.keys(&imsi);
            let k = hex::encode(keys.k);
            let opc = hex::encode(keys.opc);
            match self.scheme {
                SimScheme::GbaMe => writeln!(out, "{imsi},{k},{opc}")?,
                SimScheme::GbaU => writeln!(out, "{imsi},{k},{opc},sha256")?,
                SimScheme::Gsm => writeln!(out, "{imsi},{k},{opc},gsm-milenage")?,
                SimScheme::Digest => writeln!(out, "{imsi},{k},{imsi}@{},sip-digest", self.domain)?,
            }
        }
        Ok(())
    }

    fn sim(&self, index: usize) -> Result<HandsetSim> {
        let imsi = self.imsi(index);
        let keys = self.keys(&imsi);
        let milenage = Algorithm::Milenage(K::new(keys.k), Opc::new(keys.opc));
        Ok(HandsetSim {
            impi: format!("{imsi}@{}", self.domain).parse()?,
            imsi: imsi.parse()?,
            credential: match self.scheme {
                SimScheme::GbaMe | SimScheme::GbaU => Credential::Aka(milenage),
                SimScheme::Gsm => Credential::Gsm(milenage),
                SimScheme::Digest => Credential::Sip(SipHa1::new(keys.k)),
            },
            gba_u: (self.scheme == SimScheme::GbaU).then_some(GbaUHash::Sha256),
            sqn: Sqn::default(),
        })
    }

    fn imsi(&self, index: usize) -> String {
        let mut imsi = String::new();
        self.write_imsi(index, &mut imsi);
        imsi
    }

    fn write_imsi(&self, index: usize, out: &mut String) {
        let number = self.first_imsi + index as u64;
        let width = self.imsi_digits;
        let _ = write!(out, "{number:0width$}");
    }

    /// They depend on the IMSI and not on the index, so an IMSI has the same keys in any series
    /// with this seed.
    fn keys(&self, imsi: &str) -> SeededKeys {
        let hash = Sha256::new()
            .chain_update(imsi)
            .chain_update(":")
            .chain_update(&*self.seed)
            .finalize();
        let (k, opc) = hash.split_at(KEY_OCTETS);
        let mut keys = SeededKeys::default();
        keys.k.copy_from_slice(k);
        keys.opc.copy_from_slice(opc);
        keys
    }
}
