//! `load`: many simulated handsets.

use std::{
    io::{IsTerminal, Write},
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{builder::RangedU64ValueParser, value_parser};
use http::{HeaderName, HeaderValue, Method, Uri, header};
use indicatif::ProgressBar;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use simgate_proto::{
    guss::ServiceId,
    identity::{Fqdn, Imsi, Plmn},
    kdf::KeyType,
};
use tokio::runtime::Builder;
use zeroize::Zeroizing;

use super::{input, say, serve, ue};
use crate::{
    config,
    load::{
        self, Auth, Dialer, Plan, Progress, Request, Scheme, Series, Sim, Sims, Target, Template,
        Work, ZnPlan,
    },
};
use simgate_common::files;
use simgate_net::{
    Origin,
    certificate::{self, CertifiedKey},
};

const USUAL_DURATION: Duration = Duration::from_secs(10);

fn from_one_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// What to request; {imsi} and {impi} in its path stand for each handset's own. Without it, only bootstraps
    url: Option<Uri>,
    /// The BSF
    #[arg(long, value_name = "URL")]
    bsf: Option<Uri>,
    /// Print the report, and the progress on standard error, as JSON objects
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    handsets: Handsets,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    requests: Requests,
    #[command(flatten)]
    connections: Connections,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Handsets")]
#[group(skip)]
struct Handsets {
    /// Derive the SIMs' keys from this text. Whoever knows it can sign in as them
    #[arg(long, value_name = "TEXT")]
    seed: Option<String>,
    /// How many
    #[arg(long, value_name = "N", default_value = "1000", value_parser = from_one_to(10_000_000))]
    handsets: usize,
    /// How they bootstrap
    #[arg(long, default_value = "gba-me")]
    scheme: Scheme,
    /// The IMSIs count up from this one
    #[arg(long, value_name = "IMSI", default_value = "001019000000000")]
    first_imsi: Imsi,
    /// How many digits of an IMSI are its MNC
    #[arg(long, value_name = "N", default_value = "2")]
    mnc_digits: usize,
    /// Write the SIMs as CSV for `subscriber import`, and do nothing else
    #[arg(long, value_name = "FILE", requires = "seed", conflicts_with_all = ["url", "bsf"])]
    write_sims: Option<PathBuf>,
    /// Take the SIMs from CSV, in the form that `subscriber import` reads
    #[arg(long, value_name = "FILE", conflicts_with_all = ["seed", "handsets", "scheme", "first_imsi"])]
    sims: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Pace")]
struct Pace {
    /// Operations a second [default: flat out]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000_000))]
    rate: Option<u32>,
    /// Stop after this long [default: 10s, without --count]
    #[arg(long, value_name = "TIME", value_parser = config::parse_duration)]
    duration: Option<Duration>,
    /// Stop after this many operations
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// The share of the operations that are bootstraps [default: 0]
    #[arg(long, value_name = "PERCENT", requires = "url", value_parser = value_parser!(u64).range(..=100))]
    bootstraps: Option<u64>,
    /// How long an operation may take
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = config::parse_duration)]
    timeout: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Requests")]
struct Requests {
    /// How to sign in
    #[arg(long, default_value = "digest", requires = "url")]
    auth: Auth,
    /// The kind of key to sign in with: me, uicc or digest [default: the SIM's usual one]
    #[arg(long, value_name = "KIND", value_parser = config::parse_key_type)]
    key_type: Option<KeyType>,
    /// For --auth password. The password is read from SIMGATE_PASSWORD
    #[arg(long, value_name = "NAME", required_if_eq("auth", "password"))]
    user: Option<String>,
    /// The method [default: GET, or POST with data]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    method: Option<Method>,
    /// A header, as "Name: value", with any {imsi} and {impi}; repeatable
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = ue::parse_header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The body, byte for byte: text or @FILE
    #[arg(short, long, allow_hyphen_values = true)]
    data: Option<String>,
    /// Each reply's body must be this file's content
    #[arg(long, value_name = "FILE")]
    expect: Option<PathBuf>,
    /// In place of requests, ask this Diameter server over TCP for the keys for the URL's host
    #[arg(long, value_name = "HOST:PORT", requires_all = ["url", "zn_peer"],
        conflicts_with_all = ["auth", "method", "headers", "data", "expect", "http2", "reconnect", "hold"])]
    zn: Option<String>,
    /// The Origin-Host to ask as
    #[arg(long, value_name = "NAME", requires = "zn")]
    zn_peer: Option<Fqdn>,
    /// The service whose USS to ask for
    #[arg(long, value_name = "ID", requires = "zn")]
    zn_service: Option<ServiceId>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Connections")]
#[group(skip)]
struct Connections {
    /// How many the handsets share. With --zn, how many questions may be open at once
    #[arg(long, value_name = "N", default_value = "64", value_parser = from_one_to(1_000_000))]
    connections: usize,
    /// Use HTTP/2, with this many streams on each connection
    #[arg(long, value_name = "STREAMS", requires = "url", value_parser = from_one_to(1000))]
    http2: Option<usize>,
    /// Open a new connection, with a full handshake, for each operation
    #[arg(long, conflicts_with = "http2")]
    reconnect: bool,
    /// After the run, keep the connections open and idle for this long
    #[arg(long, value_name = "TIME", requires = "url", conflicts_with_all = ["http2", "reconnect"],
        value_parser = config::parse_duration)]
    hold: Option<Duration>,
    /// Connect to ADDRESS for this host and port; repeatable
    #[arg(long, value_name = "HOST:PORT:ADDRESS", value_parser = ue::parse_resolve)]
    resolve: Vec<(String, u16, IpAddr)>,
    /// Trust these certificates in place of the system's
    #[arg(long, value_name = "FILE")]
    cacert: Option<PathBuf>,
    /// A client certificate to show
    #[arg(
        long,
        value_name = "FILE",
        requires = "key",
        required_if_eq("auth", "certificate")
    )]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

impl Handsets {
    fn series(&self) -> Result<Series> {
        // An unset shell variable must not give keys that anyone can work out.
        let is_blank = self
            .seed
            .as_ref()
            .is_some_and(|seed| seed.trim().is_empty());
        ensure!(
            !is_blank,
            "--seed is empty; make one with `openssl rand -hex 16`"
        );
        let plmn = Plmn::of(&self.first_imsi, self.mnc_digits)?;
        Series::new(
            self.seed.as_deref().unwrap_or_default(),
            self.scheme,
            &self.first_imsi,
            &plmn,
            self.handsets,
        )
    }

    fn read(&self, path: &Path) -> Result<Vec<Sim>> {
        let (options, mut sims) = (simgate_simfile::Options::default(), Vec::new());
        simgate_simfile::read(simgate_simfile::Input::Path(path), &options, |record, _| {
            let entry = record.map_err(|fault| anyhow::anyhow!("{fault}"))?.entry;
            let impi = entry.impi.map_or_else(
                || Plmn::of(&entry.imsi, self.mnc_digits).map(|plmn| plmn.impi(&entry.imsi)),
                Ok,
            )?;
            let keys = entry.keys.context("a SIM has no keys")?;
            sims.push(Sim {
                imsi: entry.imsi,
                impi,
                keys,
                gba_u: entry.gba_u,
                sqn: entry.sqn.unwrap_or_default(),
            });
            Ok(())
        })?;
        Ok(sims)
    }

    fn sims(&self) -> Result<Sims> {
        match &self.sims {
            Some(path) => self
                .read(path)
                .map(Sims::Listed)
                .with_context(|| format!("cannot use {}", path.display())),
            None => self.series().map(Sims::Seeded),
        }
    }
}

fn look_up(place: impl ToSocketAddrs, name: &str) -> Result<SocketAddr> {
    let found = place
        .to_socket_addrs()
        .with_context(|| format!("cannot find the address of {name}"))?
        .next();
    found.with_context(|| format!("{name} has no address"))
}

impl Connections {
    fn target(&self, url: &Uri) -> Result<Target> {
        let origin = Origin::of(url).map_err(|cause| anyhow!(cause))?;
        let given = self.resolve.iter().find(|(host, port, _)| {
            host.eq_ignore_ascii_case(&origin.host) && *port == origin.port
        });
        let address = match given {
            Some((_, port, address)) => (*address, *port).into(),
            None => look_up((origin.host.as_str(), origin.port), &origin.host)?,
        };
        let authority = url.authority().map(ToString::to_string).unwrap_or_default();
        let query = url
            .query()
            .map(|query| format!("?{query}"))
            .unwrap_or_default();
        Ok(Target {
            origin,
            address,
            authority,
            path: Template::new(&format!("{}{query}", url.path())),
        })
    }

    fn dialer(&self) -> Result<Dialer> {
        let roots = self
            .cacert
            .as_deref()
            .map(certificate::read)
            .transpose()?
            .unwrap_or_default();
        let identity = self
            .cert
            .as_ref()
            .zip(self.key.as_ref())
            .map(|(chain, key)| CertifiedKey::load(chain, key));
        Dialer::new(&roots, identity.transpose()?.as_ref())
    }
}

impl Requests {
    fn work(&self, url: &Uri, connections: &Connections) -> Result<Work> {
        if let Some((server, peer)) = self.zn.as_ref().zip(self.zn_peer.clone()) {
            let (address, host) = (
                look_up(server.as_str(), server)?,
                url.host().unwrap_or_default().parse()?,
            );
            return Ok(Work::Zn(ZnPlan {
                address,
                peer,
                host,
                service: self.zn_service.clone(),
            }));
        }
        let target = connections.target(url)?;
        let needs_tls = self.auth.binds_connection() || self.auth == Auth::Certificate;
        ensure!(
            target.origin.tls || !needs_tls,
            "--auth psk, web and certificate need an https URL"
        );
        ensure!(
            connections.http2.is_none() || !self.auth.binds_connection(),
            "--http2 does not go with --auth psk or web"
        );
        let ours = [
            header::HOST,
            header::USER_AGENT,
            header::CONTENT_LENGTH,
            header::TRANSFER_ENCODING,
        ];
        let template = |(name, value): &(HeaderName, HeaderValue)| {
            ensure!(
                !ours.contains(name),
                "the {name} header is not for -H to set"
            );
            Ok((
                name.clone(),
                Template::new(str::from_utf8(value.as_bytes())?),
            ))
        };
        let read = |data: &String| {
            data.strip_prefix('@')
                .map_or(Ok(data.clone().into()), |path| {
                    input::bytes(Path::new(path))
                })
        };
        Ok(Work::Ua(Box::new(Request {
            target,
            method: self.method.clone().unwrap_or(if self.data.is_some() {
                Method::POST
            } else {
                Method::GET
            }),
            headers: self.headers.iter().map(template).collect::<Result<_>>()?,
            body: self
                .data
                .as_ref()
                .map(read)
                .transpose()?
                .unwrap_or_default()
                .into(),
            expected: self.expect.as_deref().map(input::bytes).transpose()?,
        })))
    }
}

fn plan(
    Arguments {
        url,
        bsf,
        handsets,
        pace,
        requests,
        connections,
        ..
    }: Arguments,
) -> Result<Plan> {
    let bootstraps = if url.is_some() {
        pace.bootstraps.unwrap_or(0)
    } else {
        100
    };
    if requests.auth.needs_key() || bootstraps > 0 {
        ensure!(
            handsets.seed.is_some() || handsets.sims.is_some(),
            "the handsets need SIMs: give --seed or --sims"
        );
        ensure!(bsf.is_some(), "the handsets need a BSF: give --bsf");
    }
    let password = std::env::var("SIMGATE_PASSWORD").map(Zeroizing::new);
    ensure!(
        requests.auth != Auth::Password || password.is_ok(),
        "--auth password needs SIMGATE_PASSWORD to be set"
    );
    ensure!(
        !requests
            .user
            .iter()
            .any(|user| user.contains(char::is_control)),
        "--user cannot hold a control character"
    );
    let plan = Plan {
        sims: handsets.sims()?,
        bsf: bsf.map(|url| connections.target(&url)).transpose()?,
        work: url.map_or(Ok(Work::Ub), |url| requests.work(&url, &connections))?,
        auth: requests.auth,
        key_type: requests.key_type,
        user: requests.user.unwrap_or_default(),
        password: password.unwrap_or_default(),
        dialer: connections.dialer()?,
        bootstraps,
        rate: pace.rate,
        duration: pace
            .duration
            .or(pace.count.is_none().then_some(USUAL_DURATION)),
        count: pace.count,
        connections: connections.connections,
        streams: connections.http2,
        reconnect: connections.reconnect,
        hold: connections.hold,
        timeout: pace.timeout,
    };
    let (needed, given) = (plan.workers(), plan.sims.count());
    ensure!(
        needed <= given,
        "{needed} operations at once need as many handsets, and there are {given}; lower --connections"
    );
    Ok(plan)
}

/// On a terminal the line is redrawn; elsewhere each gets its own.
fn show(progress: &Progress, json: bool, line: &ProgressBar) {
    let Progress {
        phase,
        seconds,
        ok,
        failed,
    } = progress;
    let text = format!("{phase}: {seconds:.0} s, {ok} ok, {failed} failed");
    if !json && std::io::stderr().is_terminal() {
        return line.set_message(text);
    }
    let text = if json {
        serde_json::to_string(progress).unwrap_or_default()
    } else {
        text
    };
    let _ = std::io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    if let Some(path) = &arguments.handsets.write_sims {
        let mut csv = Zeroizing::new(Vec::new());
        arguments.handsets.series()?.write_csv(&mut *csv)?;
        return match path == "-" {
            true => super::write(&csv),
            false => files::create(path, &csv)
                .with_context(|| format!("cannot create {}", path.display())),
        };
    }
    let (json, plan) = (arguments.json, plan(arguments)?);
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    );
    // With one core, handing work between threads is pure cost.
    let has_one_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
    let mut builder = if has_one_core {
        Builder::new_current_thread()
    } else {
        Builder::new_multi_thread()
    };
    let line = ProgressBar::new_spinner();
    let report = builder.enable_all().build()?.block_on(async {
        load::run(plan, serve::stop_signal()?, |progress| {
            show(progress, json, &line)
        })
        .await
    });
    line.finish_and_clear();
    let report = report?;
    say(if json {
        serde_json::to_string(&report)?
    } else {
        report.to_string()
    })?;
    ensure!(
        report.failed == 0,
        "{} of the operations failed",
        report.failed
    );
    Ok(())
}
