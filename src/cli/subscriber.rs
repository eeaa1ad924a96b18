//! `subscriber`: provisions the built-in HSS.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use simgate_proto::{
    aka::{Algorithm, Amf, GbaUHash, IndBits, K, Opc, Sqn},
    guss::{Guss, ServiceId, Uss},
    identity::{Impi, Imsi, Msisdn, PublicId},
};

use super::{export, import, input, listing, revocations, say, warn};
use crate::{
    config::{self, Config},
    store::{IdentitySource, Store, StoredGuss},
    subscribers::{Consequences, GussEdit, HomeNetwork, IfStored, Registry},
};
use simgate_common::{
    credential::{self, Credential},
    entry::Entry,
};
use simgate_ue::{SimFile, SimLabel};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add one subscriber. Unless flags give the keys, standard input does: `k=HEX opc=HEX`
    Add(Box<Add>),
    Import(import::Arguments),
    Export(export::Arguments),
    /// List the subscribers
    List {
        /// Print one JSON array
        #[arg(long)]
        json: bool,
    },
    /// Show one subscriber, without keys
    Show {
        imsi: Imsi,
        /// Print a JSON object
        #[arg(long)]
        json: bool,
    },
    /// Remove a subscriber, which ends their keys and revokes their certificates
    Remove {
        imsi: Imsi,
    },
    /// Shut a subscriber out, which ends their keys and revokes their certificates
    Bar {
        imsi: Imsi,
    },
    /// Let a barred subscriber bootstrap again
    Unbar {
        imsi: Imsi,
    },
    /// Store a subscriber's GUSS, or print the one in use
    Guss {
        imsi: Imsi,
        /// The XML to store, or - for standard input
        file: Option<PathBuf>,
        /// Go back to the default GUSS
        #[arg(long, conflicts_with = "file")]
        clear: bool,
        /// Keep the stored GUSS, but make its identities from the number, now and when that changes
        #[arg(long, conflicts_with_all = ["file", "clear"])]
        follow_number: bool,
    },
}

/// Keys are taken as plain strings, since clap would quote one that does not parse.
#[derive(clap::Args)]
pub(super) struct Add {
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
    /// `tuak` reads k and topc or top from standard input, and `sip-digest` password or ha1 [default: milenage]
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

pub(super) fn run(command: Command, config: &Config) -> Result<()> {
    ensure!(
        config.has_subscribers(),
        "the configuration has neither [hss] nor [bsf]"
    );
    let registry = Registry::open(&Store::open(config)?, HomeNetwork::new(config))?;
    match command {
        Command::Add(arguments) => arguments.run(
            &registry,
            config.hss().map(|hss| hss.ind_bits).unwrap_or_default(),
        ),
        Command::Import(arguments) => import::run(
            &arguments,
            &registry,
            config.hss().map(|hss| hss.ind_bits).unwrap_or_default(),
        ),
        Command::Export(arguments) => export::run(&arguments, &registry),
        Command::List { json } => listing::list(&registry, json),
        Command::Show { imsi, json } => listing::show(&registry, &registry.find(&imsi)?, json),
        Command::Remove { imsi } => report(&format!("removed {imsi}"), registry.remove(&imsi)?),
        Command::Bar { imsi } => {
            report(&format!("barred {imsi}"), registry.set_barred(&imsi, true)?)
        }
        Command::Unbar { imsi } => report(
            &format!("unbarred {imsi}"),
            registry.set_barred(&imsi, false)?,
        ),
        Command::Guss {
            imsi,
            file,
            clear,
            follow_number,
        } => {
            let subscriber = registry.find(&imsi)?;
            let edit = match file {
                Some(path) => GussEdit::Write(read_guss(&path, &subscriber.impi)?),
                None if clear => GussEdit::Clear,
                None if follow_number => GussEdit::FollowNumber,
                None => return say(registry.home.guss(&subscriber).to_xml()),
            };
            report(
                &format!("set the GUSS of {imsi}"),
                registry.set_guss(&imsi, edit)?,
            )
        }
    }
}

fn report(done: &str, Consequences { revoked, warnings }: Consequences) -> Result<()> {
    warnings.iter().for_each(warn);
    say(format!("{done}{}", revocations(revoked)))
}

fn read_guss(path: &Path, impi: &Impi) -> Result<Guss> {
    let guss = Guss::parse(&input::text(path)?).with_context(|| path.display().to_string())?;
    if guss.id.as_deref().is_some_and(|id| id != impi.as_str()) {
        warn(format!(
            "the GUSS names another IMPI, and is stored for {impi}"
        ));
    }
    Ok(guss)
}

impl Add {
    fn keys(&self) -> Result<Credential> {
        if self.generate {
            return Ok(Credential::Aka(Algorithm::Milenage(
                K::new(rand::random()),
                Opc::new(rand::random()),
            )));
        }
        let piped = self
            .k
            .is_none()
            .then(input::keys)
            .transpose()?
            .unwrap_or_default();
        let flags = [
            ("k", &self.k),
            ("opc", &self.opc),
            ("op", &self.op),
            ("algorithm", &self.algorithm),
        ];
        let field = |name: &str| {
            let flag = flags
                .iter()
                .find(|(flag, _)| *flag == name)
                .and_then(|(_, value)| value.as_deref());
            flag.or_else(|| piped.get(name).map(|value| value.as_str()))
        };
        Credential::read(field, self.impi.as_ref())
    }

    /// The GUSS that the flags describe, if there are any.
    fn guss(&self) -> Option<StoredGuss> {
        if self.service.is_empty()
            && self.identity.is_empty()
            && self.flag.is_empty()
            && self.key_lifetime.is_none()
        {
            return None;
        }
        let default_service = self
            .service
            .is_empty()
            .then(|| HomeNetwork::DEFAULT_SERVICE.into());
        let mut guss = Guss::default();
        guss.lifetime = self.key_lifetime;
        for service in self.service.iter().cloned().chain(default_service) {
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

    fn run(&self, registry: &Registry, ind_bits: IndBits) -> Result<()> {
        let (imsi, impi, msisdn, keys) = (
            self.imsi.clone(),
            self.impi.clone(),
            self.msisdn.clone(),
            self.keys()?,
        );
        let entry = Entry {
            imsi,
            keys: Some(keys.clone()),
            gba_u: self.gba_u,
            impi,
            msisdn,
            amf: self.amf,
            sqn: self.sqn,
        };
        let (imsi, home) = (&self.imsi, &registry.home);
        let if_stored = if self.replace {
            IfStored::Update
        } else {
            IfStored::Refuse {
                advice: "; --replace updates it",
            }
        };
        let mut done = String::new();
        let consequences = registry.add(&entry, self.guss(), if_stored, |subscriber| {
            done = format!("stored {}", subscriber.impi);
            let Some(path) = &self.sim_file else {
                return Ok(());
            };
            let impi = Some(&subscriber.impi)
                .filter(|impi| home.likely_impi(imsi).ok().as_ref() != Some(impi));
            SimFile::create(
                path,
                &SimLabel {
                    imsi,
                    impi,
                    mnc_digits: home.mnc_digits(),
                    ind_bits,
                    gba_u: subscriber.gba_u,
                },
                &keys,
            )
        })?;
        if self.impi.is_none() && home.impi(imsi).is_err() {
            warn("the IMSI is of another network; if its MNC is not as long as ours, give --impi");
        }
        report(&done, consequences)
    }
}
