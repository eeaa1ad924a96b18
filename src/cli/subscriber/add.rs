//! `subscriber add`, which stores one subscriber and can write a software SIM for them.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::Result;
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};
use simgate_proto::{
    aka::{Algorithm, Amf, GbaUHash, IndBits, K, Opc, Sqn},
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, Imsi, Msisdn, PublicId},
};
use simgate_ue::internal::{SimFile, SimLabel};

use crate::{
    cli::{input, output::warn},
    config,
    store::{IdentitySource, StoredGuss, StoredSubscriber},
    subscribers::{Consequences, HomeNetwork, IfStored, Registry},
};

// Keys are taken as plain strings, since clap would quote one that does not parse.
#[derive(clap::Args)]
pub(in crate::cli) struct AddArguments {
    imsi: Imsi,
    /// The card's key. It is safer on standard input, out of shell history
    #[arg(long, value_name = "HEX")]
    k: Option<String>,
    /// The card's OPc
    #[arg(long, value_name = "HEX")]
    opc: Option<String>,
    /// The operator's OP, from which OPc is derived
    #[arg(long, value_name = "HEX")]
    op: Option<String>,
    /// `tuak` reads k and topc or top from standard input, and `sip-digest` password or ha1
    /// [default: milenage]
    #[arg(long, value_parser = ["milenage", "tuak", "xor", "gsm-milenage", "sip-digest"])]
    algorithm: Option<String>,
    /// Make up keys, for a software SIM
    #[arg(long, requires = "sim_file", conflicts_with_all = ["k", "opc", "op", "algorithm"])]
    generate: bool,
    /// Also write a software SIM for `simgate ue`
    #[arg(long, value_name = "FILE")]
    sim_file: Option<PathBuf>,
    /// The authentication management field [default: 0000]
    #[arg(long, value_name = "HEX")]
    amf: Option<Amf>,
    /// The last sequence number used: decimal, or hex after 0x
    #[arg(long, value_parser = credential::parse_sqn)]
    sqn: Option<Sqn>,
    /// The telephone number, from which public identities are made
    #[arg(long)]
    msisdn: Option<Msisdn>,
    /// An ISIM's private identity [default: derived from the IMSI]
    #[arg(long)]
    impi: Option<Impi>,
    /// The card does GBA_U, with sha1 or sha256
    #[arg(long, value_name = "HASH", value_parser = credential::parse_gba_u)]
    gba_u: Option<GbaUHash>,
    /// Update the subscriber if they exist
    #[arg(long)]
    replace: bool,
    /// A service to hold a USS for; repeatable [default: 2]
    #[arg(long, value_name = "ID", help_heading = "GUSS")]
    service: Vec<ServiceId>,
    /// A public identity, in place of those that follow the number; repeatable
    #[arg(long, value_name = "URI", help_heading = "GUSS")]
    identity: Vec<PublicId>,
    /// An authorisation flag; repeatable
    #[arg(long, value_name = "NUMBER", help_heading = "GUSS")]
    flag: Vec<u32>,
    /// The lifetime of this subscriber's keys, such as 10m
    #[arg(long, value_name = "TIME", value_parser = config::parse_duration, help_heading = "GUSS")]
    key_lifetime: Option<Duration>,
}

/// What the operator is told of a subscriber who was stored.
pub(super) struct AddedSubscriber {
    pub impi: String,
    pub consequences: Consequences,
}

impl AddArguments {
    pub(super) fn run(&self, registry: &Registry, ind_bits: IndBits) -> Result<AddedSubscriber> {
        let keys = self.keys()?;
        let entry = Entry {
            imsi: self.imsi.clone(),
            keys: Some(keys.clone()),
            gba_u: self.gba_u,
            impi: self.impi.clone(),
            msisdn: self.msisdn.clone(),
            amf: self.amf,
            sqn: self.sqn,
        };
        let if_stored = if self.replace {
            IfStored::Update
        } else {
            IfStored::RefuseWithAdvice("--replace updates it")
        };

        // The SIM is written before the commit, so nothing is stored if that fails.
        let mut impi = String::new();
        let consequences = registry.add(&entry, self.guss(), if_stored, |subscriber| {
            impi = subscriber.impi.to_string();
            match &self.sim_file {
                Some(path) => write_sim(path, subscriber, &keys, &registry.home_network, ind_bits),
                None => Ok(()),
            }
        })?;

        let is_of_home_network = registry.home_network.impi(&self.imsi).is_ok();
        if self.impi.is_none() && !is_of_home_network {
            warn("the IMSI is of another network; if its MNC is not as long as ours, give --impi");
        }
        Ok(AddedSubscriber { impi, consequences })
    }

    /// Makes up the keys, or else takes them from the flags. Without `--k`, standard input gives
    /// whatever the flags do not.
    fn keys(&self) -> Result<Credential> {
        if self.generate {
            let k = K::new(rand::random());
            let opc = Opc::new(rand::random());
            return Ok(Credential::Aka(Algorithm::Milenage(k, opc)));
        }
        let from_input = match self.k {
            Some(_) => HashMap::new(),
            None => input::keys()?,
        };
        let field = |name: &str| {
            self.key_flag(name)
                .or_else(|| from_input.get(name).map(|value| value.as_str()))
        };
        Credential::read(field, self.impi.as_ref())
    }

    /// The value of the flag for one of a credential's fields.
    fn key_flag(&self, name: &str) -> Option<&str> {
        match name {
            "k" => self.k.as_deref(),
            "opc" => self.opc.as_deref(),
            "op" => self.op.as_deref(),
            "algorithm" => self.algorithm.as_deref(),
            _ => None,
        }
    }

    /// The GUSS that the flags describe, if any of them is given.
    fn guss(&self) -> Option<StoredGuss> {
        if self.service.is_empty()
            && self.identity.is_empty()
            && self.flag.is_empty()
            && self.key_lifetime.is_none()
        {
            return None;
        }
        let services = if self.service.is_empty() {
            vec![HomeNetwork::DEFAULT_SERVICE.into()]
        } else {
            self.service.clone()
        };
        let mut guss = Guss::default();
        guss.lifetime = self.key_lifetime;
        for service in services {
            let mut uss = Uss::new(service, self.identity.clone());
            uss.flags.clone_from(&self.flag);
            guss.services.push(uss);
        }
        let source = if self.identity.is_empty() {
            IdentitySource::Templates
        } else {
            IdentitySource::Operator
        };
        Some(StoredGuss::new(guss, source))
    }
}

/// Writes a software SIM. It is given the IMPI only if it could not derive that from the IMSI.
fn write_sim(
    path: &Path,
    subscriber: &StoredSubscriber,
    keys: &Credential,
    home_network: &HomeNetwork,
    ind_bits: IndBits,
) -> Result<()> {
    let derived_impi = home_network.likely_impi(&subscriber.imsi);
    let is_derived = derived_impi.is_ok_and(|derived| derived == subscriber.impi);
    let label = SimLabel {
        imsi: &subscriber.imsi,
        impi: (!is_derived).then_some(&subscriber.impi),
        mnc_digits: home_network.mnc_digits(),
        ind_bits,
        gba_u: subscriber.gba_u,
    };
    SimFile::create(path, &label, keys)
}
