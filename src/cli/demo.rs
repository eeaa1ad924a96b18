//! `demo`: every role on loopback, in a temporary folder, with a software SIM signing in.
//!
//! It is a real node and the real client. The ladder is drawn from the node's events.

use std::{
    net::Ipv4Addr,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, anyhow, ensure};
use http::{Request, Response, StatusCode, Uri};
use simgate_common::{credential::Credential, entry::Entry, text::printable};
use simgate_net::{
    Admission, Body, ConnectionInfo, Handler, Listener, Origin, message, settings::Limits,
};
use simgate_proto::{
    aka::{Algorithm, GbaUHash, K, Opc},
    identity::{Fqdn, NafId, UaProtocol},
    kdf::KeyType,
    sip_digest::SipHa1,
};
use simgate_ue::{
    Card, Client,
    internal::{SimFile, SimLabel},
};

use super::{
    lab_files::{self, Ports, Setup},
    ladder,
    output::{say, shell},
    signals::stop_signal,
};
use crate::{
    admin::Guard,
    config::{Config, Listen},
    load::SimScheme,
    node::Node,
    observe::{Log, Recorder},
    store::Store,
    subscribers::{HomeNetwork, IfStored, Registry},
};

const SIM_FILE: &str = "sim.toml";

/// The most octets that are printed of the page.
const LONGEST_PAGE: usize = 2000;

/// The suite that the proxy picks under TLS 1.3.
const TLS_AES_128_GCM_SHA256: [u8; 2] = [0x13, 0x01];

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Keep serving, and print commands to try
    #[arg(long)]
    stay: bool,
    /// Put your own server behind the proxy. The URL's path is the page to fetch
    #[arg(long, value_name = "URL")]
    upstream: Option<Uri>,
    /// How to bootstrap
    #[arg(long, default_value = "gba-me")]
    scheme: SimScheme,
    /// Sign in with the key that stays in the card; needs --scheme gba-u
    #[arg(long)]
    uicc_key: bool,
    /// Sign in with PSK-TLS in place of Digest
    #[arg(long)]
    psk: bool,
}

impl Arguments {
    fn key_type(&self) -> KeyType {
        if self.uicc_key {
            KeyType::Uicc
        } else if self.scheme == SimScheme::Digest {
            KeyType::Digest
        } else {
            KeyType::Me
        }
    }
}

pub(super) async fn run(arguments: Arguments, log: Arc<Log>) -> Result<()> {
    let stop = stop_signal()?;
    let folder = tempfile::Builder::new().prefix("simgate-demo-").tempdir()?;
    tokio::select! {
        outcome = run_in(folder.path(), &arguments, log) => outcome,
        // Returning removes the folder.
        () = stop => Ok(()),
    }
}

async fn run_in(folder: &Path, arguments: &Arguments, log: Arc<Log>) -> Result<()> {
    let upstream = match &arguments.upstream {
        Some(url) => url.clone(),
        None => start_greeter()?,
    };
    let config = write_configuration(folder, &upstream, arguments.scheme)?;
    add_subscriber(folder, &config, arguments.scheme)?;
    let recorder = Recorder::new(Some(log)).narrated(ladder::draw);
    let node = Node::start(&config, Arc::new(recorder)).await?;

    let lab = Lab::new(folder, &config, &node, &upstream)?;
    let mut client = lab.client(arguments)?;
    let status = fetch(&mut client, &lab.page_url).await?;
    if !arguments.stay {
        ensure!(status.is_success(), "the page did not come back: {status}");
        return Ok(());
    }

    say(lab.commands_to_try(&mut client, arguments).await?)?;
    if let Some(address) = node.admin {
        let token = Guard::token(&config)?;
        say(format!(
            "The console, with this sign-in in its trace:\n\nhttp://{address}/#token={}\n",
            *token
        ))?;
    }
    std::future::pending().await
}

/// The application, unless the user brings one. It greets whoever the proxy says has signed in.
struct Greeter;

impl Handler for Greeter {
    async fn handle(&self, request: Request<Body>, _: &ConnectionInfo) -> Response<Body> {
        let asserted = request.headers().get(message::ASSERTED);
        let identities = asserted.and_then(|value| value.to_str().ok());
        let first = identities.and_then(|list| list.split(',').next());
        let greeting = format!(
            "Hello, {}. Your SIM signed you in.",
            first.unwrap_or("stranger")
        );
        message::text(StatusCode::OK, greeting)
    }
}

fn start_greeter() -> Result<Uri> {
    let admission = Admission::new(&Limits::default());
    let listener = Listener::bind((Ipv4Addr::LOCALHOST, 0).into(), admission)?;
    let url = format!("http://{}/", listener.address()?).parse()?;
    tokio::spawn(listener.run(Arc::new(Greeter)));
    Ok(url)
}

/// Writes what `init` would, and then opens it to every scheme and kind of key.
fn write_configuration(folder: &Path, upstream: &Uri, scheme: SimScheme) -> Result<Config> {
    let path = folder.join("simgate.toml");
    let setup = Setup {
        mcc: "001",
        mnc: "01",
        upstream: &Origin::of(upstream).map_err(|cause| anyhow!(cause))?,
        listen: Ipv4Addr::LOCALHOST.into(),
        ports: Ports::default(),
        checks: r#""intended-identity""#,
    };
    lab_files::write(&path, &setup)?;

    let every_key =
        "service = 2\nauth = ['psk', 'digest']\nkeys = ['me', 'uicc', 'digest']\nallow_2g = true";
    let mut text = std::fs::read_to_string(&path)?.replace("service = 2", every_key);
    // These two schemes need TLS on Ub, whose listener is the file's first.
    if matches!(scheme, SimScheme::Gsm | SimScheme::Digest) {
        let over_tls = "schemes = ['2g', 'digest']\nlisten = [\"https:";
        text = text.replacen("listen = [\"http:", over_tls, 1);
    }
    std::fs::write(&path, text)?;
    Config::load(&path)
}

/// Stores one subscriber with random keys, and writes the software SIM that has them too.
fn add_subscriber(folder: &Path, config: &Config, scheme: SimScheme) -> Result<()> {
    let milenage = Algorithm::Milenage(K::new(rand::random()), Opc::new(rand::random()));
    let keys = match scheme {
        SimScheme::GbaMe | SimScheme::GbaU => Credential::Aka(milenage),
        SimScheme::Gsm => Credential::Gsm(milenage),
        SimScheme::Digest => Credential::Sip(SipHa1::new(rand::random())),
    };
    let entry = Entry {
        imsi: "001010000000001".parse()?,
        keys: Some(keys.clone()),
        gba_u: (scheme == SimScheme::GbaU).then_some(GbaUHash::Sha256),
        impi: None,
        msisdn: Some("15550100".parse()?),
        amf: None,
        sqn: None,
    };
    let store = Store::open(config)?;
    let registry = Registry::open(&store, HomeNetwork::new(config))?;
    registry.add(&entry, None, IfStored::Update, |_| Ok(()))?;

    let label = SimLabel {
        imsi: &entry.imsi,
        impi: None,
        mnc_digits: 2,
        ind_bits: config.hss().context("the demo has no HSS")?.ind_bits,
        gba_u: entry.gba_u,
    };
    SimFile::create(&folder.join(SIM_FILE), &label, &keys)
}

async fn fetch(client: &mut Client, url: &str) -> Result<StatusCode> {
    say(format!(
        "A software SIM fetches {url}\n\n{}",
        ladder::heading()
    ))?;
    let reply = client.request(Request::get(url).body(Vec::new())?).await?;
    let shown = reply.body().len().min(LONGEST_PAGE);
    let page = String::from_utf8_lossy(&reply.body()[..shown]);
    let lines = Vec::from_iter(page.lines().map(printable));
    say(format!("\n{}", lines.join("\n")))?;
    Ok(reply.status())
}

/// What a client needs to reach the running demo, since no DNS knows its names.
struct Lab {
    sim_file: PathBuf,
    ca_file: PathBuf,
    bsf_host: Fqdn,
    ub: Listen,
    naf_host: Fqdn,
    ua: Listen,
    page_url: String,
}

impl Lab {
    fn new(folder: &Path, config: &Config, node: &Node, upstream: &Uri) -> Result<Self> {
        let plmn = config.hss().context("the demo has no HSS")?.plmn()?;
        let ub = *node.ub.first().context("the demo has no listeners")?;
        let ua = *node.ua.first().context("the demo has no listeners")?;
        let naf_host = plmn.xcap_name();
        let target = message::target(upstream);
        Ok(Self {
            sim_file: folder.join(SIM_FILE),
            ca_file: folder.join("ca.pem"),
            bsf_host: plmn.bsf_name(),
            ub,
            page_url: format!("https://{naf_host}:{}{target}", ua.address.port()),
            naf_host,
            ua,
        })
    }

    fn bsf_url(&self) -> String {
        let scheme = if self.ub.tls { "https" } else { "http" };
        format!("{scheme}://{}:{}", self.bsf_host, self.ub.address.port())
    }

    fn client(&self, arguments: &Arguments) -> Result<Client> {
        let ub = self.ub.address;
        let ua = self.ua.address;
        let mut client = Client::new(Card::open(&self.sim_file)?)
            .bsf(self.bsf_url().parse()?)
            .trust(&std::fs::read(&self.ca_file)?)?
            .resolve(self.naf_host.as_str(), ua.port(), ua.ip())
            .resolve(self.bsf_host.as_str(), ub.port(), ub.ip())
            .key_type(arguments.key_type());
        if arguments.psk {
            client = client.offer_psk();
        }
        Ok(client)
    }

    /// The same request for `simgate ue` and for curl.
    async fn commands_to_try(&self, client: &mut Client, arguments: &Arguments) -> Result<String> {
        // curl cannot derive keys, so it gets the one for the suite that it will be given.
        let naf = NafId {
            fqdn: self.naf_host.clone(),
            protocol: UaProtocol::tls(TLS_AES_128_GCM_SHA256),
        };
        let (bootstrap, key) = client.key(&naf).await?;
        let user = shell(format!("{}:{}", bootstrap.btid(), *key.password()));
        let token = arguments.key_type().product_token();

        let program = shell(std::env::current_exe()?.display());
        let sim = shell(self.sim_file.display());
        let mut options = format!(
            "--bsf {} --resolve {}:{}",
            self.bsf_url(),
            self.bsf_host,
            resolved(self.ub)
        );
        if arguments.uicc_key {
            options.push_str(" --key-type uicc");
        }
        if arguments.psk {
            options.push_str(" --psk");
        }
        let target = format!(
            "--cacert {} --resolve {}:{} {}",
            shell(self.ca_file.display()),
            self.naf_host,
            resolved(self.ua),
            shell(&self.page_url)
        );
        Ok(format!(
            "\nServing until Ctrl-C. Try these in another terminal; curl's key lasts until {}.\n\n\
             {program} ue request --sim {sim} {options} {target}\n\n\
             curl --digest -u {user} -A {token} --tlsv1.3 --noproxy '*' {target}\n",
            bootstrap.expires(),
        ))
    }
}

/// The end of a `--resolve` option for a listener.
fn resolved(listen: Listen) -> String {
    format!("{}:{}", listen.address.port(), listen.address.ip())
}
