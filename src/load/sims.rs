//! The handsets' SIMs. Those from a seed are worked out when needed, and take no memory.

use std::{fmt::Write, io};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use simgate_proto::{
    aka::{Algorithm, GbaUHash, K, Opc, Sqn},
    identity::{Fqdn, Impi, Imsi, Plmn},
    sip_digest::SipHa1,
};
use zeroize::Zeroizing;

use simgate_common::credential::Credential;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Scheme {
    GbaMe,
    GbaU,
    #[value(name = "2g")]
    Gsm,
    Digest,
}

#[derive(Clone)]
pub(crate) struct Sim {
    pub imsi: Imsi,
    pub impi: Impi,
    pub keys: Credential,
    pub gba_u: Option<GbaUHash>,
    pub sqn: Sqn,
}

pub(crate) enum Sims {
    Seeded(Series),
    Listed(Vec<Sim>),
}

/// Consecutive IMSIs of one network.
pub(crate) struct Series {
    seed: Zeroizing<String>,
    scheme: Scheme,
    first: u64,
    digits: usize,
    count: usize,
    domain: Fqdn,
}

impl Series {
    pub(crate) fn new(
        seed: &str,
        scheme: Scheme,
        first: &Imsi,
        plmn: &Plmn,
        count: usize,
    ) -> Result<Self> {
        let (digits, first) = (first.as_str().len(), first.as_str().parse()?);
        let this = Self {
            seed: seed.to_owned().into(),
            scheme,
            first,
            digits,
            count,
            domain: plmn.home_domain(),
        };
        let last = format!("{:0digits$}", first + count as u64 - 1);
        ensure!(
            last.len() == digits && plmn.issued(&last.parse()?),
            "{count} IMSIs from --first-imsi would run past the network's last"
        );
        Ok(this)
    }

    fn write_imsi(&self, index: usize, out: &mut String) {
        let _ = write!(out, "{:01$}", self.first + index as u64, self.digits);
    }

    /// An IMSI has the same keys in any series with this seed.
    fn secrets(&self, imsi: &str) -> Zeroizing<[[u8; 16]; 2]> {
        let hash = Sha256::new()
            .chain_update(imsi)
            .chain_update(":")
            .chain_update(&*self.seed)
            .finalize();
        Zeroizing::new([0, 16].map(|start| std::array::from_fn(|at| hash[start + at])))
    }

    fn sim(&self, index: usize) -> Result<Sim> {
        let mut imsi = String::new();
        self.write_imsi(index, &mut imsi);
        let secrets = self.secrets(&imsi);
        let milenage = Algorithm::Milenage(K::new(secrets[0]), Opc::new(secrets[1]));
        Ok(Sim {
            impi: format!("{imsi}@{}", self.domain).parse()?,
            imsi: imsi.parse()?,
            keys: match self.scheme {
                Scheme::GbaMe | Scheme::GbaU => Credential::Aka(milenage),
                Scheme::Gsm => Credential::Gsm(milenage),
                Scheme::Digest => Credential::Sip(SipHa1::new(secrets[0])),
            },
            gba_u: (self.scheme == Scheme::GbaU).then_some(GbaUHash::Sha256),
            sqn: Sqn::default(),
        })
    }

    /// In the form that `subscriber import` reads.
    pub(crate) fn write_csv(&self, out: &mut impl io::Write) -> io::Result<()> {
        let (columns, constant) = match self.scheme {
            Scheme::GbaMe => ("k,opc", ""),
            Scheme::GbaU => ("k,opc,gba_u", ",sha256"),
            Scheme::Gsm => ("k,opc,algorithm", ",gsm-milenage"),
            Scheme::Digest => ("ha1,impi,algorithm", ",sip-digest"),
        };
        writeln!(out, "imsi,{columns}")?;
        for index in 0..self.count {
            let mut imsi = String::new();
            self.write_imsi(index, &mut imsi);
            let [first, mut second] = self.secrets(&imsi).map(hex::encode);
            if self.scheme == Scheme::Digest {
                second = format!("{imsi}@{}", self.domain);
            }
            writeln!(out, "{imsi},{first},{second}{constant}")?;
        }
        Ok(())
    }
}

impl Sims {
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::Seeded(series) => series.count,
            Self::Listed(list) => list.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> Result<Sim> {
        match self {
            Self::Seeded(series) => series.sim(index),
            Self::Listed(list) => list.get(index).cloned().context("there is no such SIM"),
        }
    }

    pub(super) fn write_imsi(&self, index: usize, out: &mut String) {
        match self {
            Self::Seeded(series) => series.write_imsi(index, out),
            Self::Listed(list) => out.push_str(list[index].imsi.as_str()),
        }
    }

    pub(super) fn write_impi(&self, index: usize, out: &mut String) {
        match self {
            Self::Seeded(series) => {
                series.write_imsi(index, out);
                out.extend(["@", series.domain.as_str()]);
            }
            Self::Listed(list) => out.push_str(list[index].impi.as_str()),
        }
    }
}
