//! The flags of `load`, in the groups of its help. The comments on the fields are the help text.

use std::{path::PathBuf, time::Duration};

use clap::{builder::RangedU64ValueParser, value_parser};
use http::{Method, Uri};
use simgate_proto::{
    guss::ServiceId,
    identity::{Fqdn, Imsi},
    kdf::KeyType,
};

use crate::{
    cli::ue::curl::{HeaderFlag, ResolveFlag},
    config,
    load::{LoadAuth, SimScheme},
};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// What to request; {imsi} and {impi} in its path stand for each handset's own. Without it,
    /// only bootstraps
    pub(super) url: Option<Uri>,
    /// The BSF
    #[arg(long, value_name = "URL")]
    pub(super) bsf: Option<Uri>,
    /// Print the report, and the progress on standard error, as JSON objects
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    pub(super) handsets: HandsetFlags,
    #[command(flatten)]
    pub(super) pace: PaceFlags,
    #[command(flatten)]
    pub(super) requests: RequestFlags,
    #[command(flatten)]
    pub(super) connections: ConnectionFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Handsets")]
#[group(skip)]
pub(super) struct HandsetFlags {
    /// Derive the SIMs' keys from this text. Whoever knows it can sign in as them
    #[arg(long, value_name = "TEXT")]
    pub seed: Option<String>,
    /// How many
    #[arg(long, value_name = "N", default_value = "1000")]
    #[arg(value_parser = from_one_to(10_000_000))]
    pub handsets: usize,
    /// How they bootstrap
    #[arg(long, default_value = "gba-me")]
    pub scheme: SimScheme,
    /// The IMSIs count up from this one
    #[arg(long, value_name = "IMSI", default_value = "001019000000000")]
    pub first_imsi: Imsi,
    /// How many digits of an IMSI are its MNC
    #[arg(long, value_name = "N", default_value = "2")]
    pub mnc_digits: usize,
    /// Write the SIMs as CSV for `subscriber import`, and do nothing else
    #[arg(long, value_name = "FILE", requires = "seed", conflicts_with_all = ["url", "bsf"])]
    pub write_sims: Option<PathBuf>,
    /// Take the SIMs from CSV, in the form that `subscriber import` reads
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["seed", "handsets", "scheme", "first_imsi"])]
    pub sims: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Pace")]
pub(super) struct PaceFlags {
    /// Operations a second [default: flat out]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000_000))]
    pub rate: Option<u32>,
    /// Stop after this long [default: 10s, without --count]
    #[arg(long, value_name = "TIME", value_parser = config::parse_duration)]
    pub duration: Option<Duration>,
    /// Stop after this many operations
    #[arg(long, value_name = "N")]
    pub count: Option<u64>,
    /// The share of the operations that are bootstraps [default: 0]
    #[arg(long, value_name = "PERCENT", requires = "url")]
    #[arg(value_parser = value_parser!(u64).range(..=100))]
    pub bootstraps: Option<u64>,
    /// How long an operation may take
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = config::parse_duration)]
    pub timeout: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Requests")]
pub(super) struct RequestFlags {
    /// How to sign in
    #[arg(long, default_value = "digest", requires = "url")]
    pub auth: LoadAuth,
    /// The kind of key to sign in with: me, uicc or digest [default: the SIM's usual one]
    #[arg(long, value_name = "KIND", value_parser = config::parse_key_type)]
    pub key_type: Option<KeyType>,
    /// For --auth password. The password is read from SIMGATE_PASSWORD
    #[arg(long, value_name = "NAME", required_if_eq("auth", "password"))]
    pub user: Option<String>,
    /// The method [default: GET, or POST with data]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    pub method: Option<Method>,
    /// A header, as "Name: value", with any {imsi} and {impi}; repeatable
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = HeaderFlag::parse)]
    pub headers: Vec<HeaderFlag>,
    /// The body, byte for byte: text or @FILE
    #[arg(short, long, allow_hyphen_values = true)]
    pub data: Option<String>,
    /// Each reply's body must be this file's content
    #[arg(long, value_name = "FILE")]
    pub expect: Option<PathBuf>,
    /// In place of requests, ask this Diameter server over TCP for the keys for the URL's host
    #[arg(long, value_name = "HOST:PORT", requires_all = ["url", "zn_peer"])]
    #[arg(conflicts_with_all = ["auth", "method", "headers", "data", "expect"])]
    #[arg(conflicts_with_all = ["http2", "reconnect", "hold"])]
    pub zn: Option<String>,
    /// The Origin-Host to ask as
    #[arg(long, value_name = "NAME", requires = "zn")]
    pub zn_peer: Option<Fqdn>,
    /// The service whose USS to ask for
    #[arg(long, value_name = "ID", requires = "zn")]
    pub zn_service: Option<ServiceId>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Connections")]
#[group(skip)]
pub(super) struct ConnectionFlags {
    /// How many the handsets share. With --zn, how many questions may be open at once
    #[arg(long, value_name = "N", default_value = "64", value_parser = from_one_to(1_000_000))]
    pub connections: usize,
    /// Use HTTP/2, with this many streams on each connection
    #[arg(long, value_name = "STREAMS", requires = "url", value_parser = from_one_to(1000))]
    pub http2: Option<usize>,
    /// Open a new connection, with a full handshake, for each operation
    #[arg(long, conflicts_with = "http2")]
    pub reconnect: bool,
    /// After the run, keep the connections open and idle for this long
    #[arg(long, value_name = "TIME", requires = "url", conflicts_with_all = ["http2", "reconnect"])]
    #[arg(value_parser = config::parse_duration)]
    pub hold: Option<Duration>,
    /// Connect to ADDRESS for this host and port; repeatable
    #[arg(long, value_name = "HOST:PORT:ADDRESS", value_parser = ResolveFlag::parse)]
    pub resolve: Vec<ResolveFlag>,
    /// Trust these certificates in place of the system's
    #[arg(long, value_name = "FILE")]
    pub cacert: Option<PathBuf>,
    /// A client certificate to show
    #[arg(
        long,
        value_name = "FILE",
        requires = "key",
        required_if_eq("auth", "certificate")
    )]
    pub cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<PathBuf>,
}

fn from_one_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}
