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

use super::{input, listing, say, warn};
use crate::{
    clock,
    config::{self, Config},
    directory::Home,
    hss::import,
    sim::{self, Credential, Label, SimFile},
    store::{Change, Entry, Store, Subscriber, Subscribers},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Add one subscriber. Unless flags give the keys, standard input does: `k=HEX opc=HEX`
    Add(Box<Add>),
    /// Add or update subscribers from CSV, all or none
    ///
    /// The header names the columns, in any order: imsi, k, opc or op, and optionally amf, sqn, msisdn, impi
    /// and algorithm. A stored SQN is never lowered.
    Import {
        /// The file, or - for standard input
        file: PathBuf,
        /// Store identities and no keys, for subscribers of an HSS on Cx or SWx
        #[arg(long)]
        profiles_only: bool,
    },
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
    /// Remove a subscriber, which ends their keys
    Remove { imsi: Imsi },
    /// Store a subscriber's GUSS, or print the one in use
    Guss {
        imsi: Imsi,
        /// The XML to store, or - for standard input
        file: Option<PathBuf>,
        /// Go back to the default GUSS
        #[arg(long, conflicts_with = "file")]
        clear: bool,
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
    #[arg(long, value_parser = sim::parse_sqn)]
    sqn: Option<Sqn>,
    /// The telephone number, from which public identities are made
    #[arg(long)]
    msisdn: Option<Msisdn>,
    /// An ISIM's private identity [default: derived from the IMSI]
    #[arg(long)]
    impi: Option<Impi>,
    /// The card does GBA_U, with sha1 or sha256
    #[arg(long, value_name = "HASH", value_parser = sim::parse_gba_u)]
    gba_u: Option<GbaUHash>,
    /// Update the subscriber if they exist
    #[arg(long)]
    replace: bool,
    /// A service to hold a USS for; repeatable [default: 2]
    #[arg(long, value_name = "ID", help_heading = "GUSS")]
    service: Vec<ServiceId>,
    /// A public identity, in place of the default ones; repeatable
    #[arg(long, value_name = "URI", help_heading = "GUSS")]
    identity: Vec<PublicId>,
    /// An authorisation flag; repeatable
    #[arg(long, value_name = "NUMBER", help_heading = "GUSS")]
    flag: Vec<u32>,
    /// The lifetime of this subscriber's keys, such as 10m
    #[arg(long, value_name = "TIME", value_parser = config::parse_duration, help_heading = "GUSS")]
    key_lifetime: Option<Duration>,
}

struct Hss {
    ind_bits: IndBits,
    home: Home,
    subscribers: Subscribers,
}

pub(super) fn run(command: Command, config: &Config) -> Result<()> {
    ensure!(
        config.hss().is_some() || config.bsf().is_some(),
        "the configuration has neither [hss] nor [bsf]"
    );
    let ind_bits = config.hss().map(|hss| hss.ind_bits).unwrap_or_default();
    let store = Store::open(&config.data_dir, &config.master_key())?;
    let hss = Hss { ind_bits, home: Home::new(config), subscribers: store.subscribers()? };
    match command {
        Command::Add(arguments) => hss.add(&arguments),
        Command::Import { file, profiles_only } => hss.import(&file, !profiles_only),
        Command::List { json } => listing::list(&hss.subscribers, &hss.home, &store.state()?, json),
        Command::Show { imsi, json } => listing::show(&hss.find(&imsi)?, &hss.home, &store.state()?, json),
        Command::Remove { imsi } => {
            ensure!(hss.subscribers.remove(&imsi)?, missing(&imsi));
            say(format!("removed {imsi}"))
        }
        Command::Guss { imsi, file: None, clear: false } => say(hss.home.guss(&hss.find(&imsi)?).to_xml()),
        Command::Guss { imsi, file, .. } => {
            let read =
                |path: PathBuf| Guss::parse(&input::text(&path)?).with_context(|| path.display().to_string());
            hss.set_guss(&imsi, file.map(read).transpose()?)?;
            say(format!("set the GUSS of {imsi}"))
        }
    }
}

fn missing(imsi: &Imsi) -> String {
    format!("no subscriber has the IMSI {imsi}")
}

impl Add {
    fn keys(&self) -> Result<Credential> {
        if self.generate {
            return Ok(Credential::Aka(Algorithm::Milenage(
                K::new(rand::random()),
                Opc::new(rand::random()),
            )));
        }
        let piped = self.k.is_none().then(input::keys).transpose()?.unwrap_or_default();
        let flags = [("k", &self.k), ("opc", &self.opc), ("op", &self.op), ("algorithm", &self.algorithm)];
        let field = |name: &str| {
            let flag = flags.iter().find(|(flag, _)| *flag == name).and_then(|(_, value)| value.as_deref());
            flag.or_else(|| piped.get(name).map(|value| value.as_str()))
        };
        Credential::read(field, self.impi.as_ref())
    }

    /// The GUSS that the flags describe, if there are any.
    fn guss(&self, default_identities: Vec<PublicId>) -> Option<Guss> {
        if self.service.is_empty()
            && self.identity.is_empty()
            && self.flag.is_empty()
            && self.key_lifetime.is_none()
        {
            return None;
        }
        let identities = if self.identity.is_empty() { default_identities } else { self.identity.clone() };
        let default_service = self.service.is_empty().then(|| Home::DEFAULT_SERVICE.into());
        let mut guss = Guss::default();
        guss.lifetime = self.key_lifetime;
        for service in self.service.iter().cloned().chain(default_service) {
            let mut uss = Uss::new(service, identities.clone());
            uss.flags.clone_from(&self.flag);
            guss.services.push(uss);
        }
        Some(guss)
    }
}

impl Hss {
    fn find(&self, imsi: &Imsi) -> Result<Subscriber> {
        self.subscribers.by_imsi(imsi)?.with_context(|| missing(imsi))
    }

    fn put(&self, entry: &Entry) -> Result<Change> {
        self.subscribers.put(entry, || self.home.impi(&entry.imsi))
    }

    /// Twin cards are legitimate, but a slip here gives one subscriber another's settings.
    fn warn_of_shared_numbers<'e>(&self, entries: impl Iterator<Item = &'e Entry>) -> Result<()> {
        let mut shared = entries.filter_map(|entry| {
            let other = self.subscribers.sharing(entry.msisdn.as_ref()?, &entry.imsi).transpose()?;
            Some(other.map(|other| format!("{} and {}", entry.imsi, other.imsi)))
        });
        if let Some(pair) = shared.next().transpose()? {
            warn(format!(
                "subscribers such as {pair} have the same MSISDN, and so can change each other's settings"
            ));
        }
        Ok(())
    }

    fn set_guss(&self, imsi: &Imsi, mut guss: Option<Guss>) -> Result<()> {
        let old = self.find(imsi)?;
        let impi = old.impi.to_string();
        if let Some(guss) = &mut guss {
            if guss.id.replace(impi.clone()).is_some_and(|id| id != impi) {
                warn(format!("the GUSS names another IMPI, and is stored for {impi}"));
            }
            // A BSF takes an equal stamp for an equal GUSS, so two changes in one second must differ.
            let next = old.guss.and_then(|old| old.timestamp).map(|stamp| stamp.plus(Duration::from_secs(1)));
            guss.timestamp = next.max(Some(clock::now()));
        }
        ensure!(self.subscribers.set_guss(imsi, guss.as_ref())?, missing(imsi));
        Ok(())
    }

    fn add(&self, add: &Add) -> Result<()> {
        let (imsi, impi, msisdn) = (add.imsi.clone(), add.impi.clone(), add.msisdn.clone());
        let keys = add.keys()?;
        let entry = Entry {
            imsi,
            keys: Some(keys.clone()),
            gba_u: add.gba_u,
            impi,
            msisdn,
            amf: add.amf,
            sqn: add.sqn,
        };
        let subscriber = self.subscribers.atomically(|| {
            ensure!(
                self.put(&entry)? == Change::Added || add.replace,
                "{} exists; --replace updates it",
                entry.imsi
            );
            let subscriber = self.find(&entry.imsi)?;
            if let Some(guss) = add.guss(self.home.identities(&subscriber)) {
                self.set_guss(&entry.imsi, Some(guss))?;
            }
            if let Some(path) = &add.sim_file {
                let isim = Some(&subscriber.impi)
                    .filter(|impi| self.home.impi(&entry.imsi).ok().as_ref() != Some(impi));
                let label = Label {
                    imsi: &entry.imsi,
                    impi: isim,
                    mnc_digits: self.home.mnc_digits(),
                    ind_bits: self.ind_bits,
                    gba_u: subscriber.gba_u,
                };
                SimFile::create(path, &label, &keys)?;
            }
            Ok(subscriber)
        })?;
        self.warn_of_shared_numbers([&entry].into_iter())?;
        say(format!("stored {}", subscriber.impi))
    }

    fn import(&self, path: &Path, with_keys: bool) -> Result<()> {
        let context = || format!("nothing was imported from {}", path.display());
        let table = import::read(&input::text(path)?, with_keys).with_context(context)?;
        let put = |(line, entry): &(u64, Entry)| self.put(entry).with_context(|| format!("line {line}"));
        let changes: Vec<Change> =
            self.subscribers.atomically(|| table.entries.iter().map(put).collect()).with_context(context)?;
        if !table.skipped.is_empty() {
            warn(format!("skipped columns {:?}, whose titles are unknown", table.skipped));
        }
        self.warn_of_shared_numbers(table.entries.iter().map(|(_, entry)| entry))?;
        let added = changes.iter().filter(|change| **change == Change::Added).count();
        say(format!("{added} added, {} updated", changes.len() - added))
    }
}
