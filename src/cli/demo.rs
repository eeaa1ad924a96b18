//! `demo`: every role on loopback, in a temporary folder, with a software SIM signing in.

use std::{net::Ipv4Addr, path::Path, sync::Arc};

use anyhow::{Context, Result, anyhow, ensure};
use http::{Request, Response, StatusCode, Uri};
use simgate_proto::{
    aka::{Algorithm, GbaUHash, K, Opc},
    identity::{Fqdn, NafId, UaProtocol},
    kdf::KeyType,
    sip_digest::SipHa1,
};

use super::{init, ladder, say, serve, shell};
use crate::{
    config::Config,
    node::Node,
    observe::{Log, Recorder},
    store::Store,
    subscribers::{HomeNetwork, IfStored, Registry},
};
use simgate_common::{credential::Credential, entry::Entry, text};
use simgate_net::{Admission, Body, ConnectionInfo, Handler, Listener, Origin, message};
use simgate_ue::{Card, Client, SimFile, SimLabel};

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
    scheme: Scheme,
    /// Sign in with the key that stays in the card; needs --scheme gba-u
    #[arg(long)]
    uicc_key: bool,
    /// Sign in with PSK-TLS in place of Digest
    #[arg(long)]
    psk: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Scheme {
    GbaMe,
    GbaU,
    #[value(name = "2g")]
    Gsm,
    Digest,
}

struct Greeter;

impl Handler for Greeter {
    async fn handle(&self, request: Request<Body>, _: &ConnectionInfo) -> Response<Body> {
        let identity = request
            .headers()
            .get("x-3gpp-asserted-identity")
            .and_then(|value| value.to_str().ok());
        let first = identity
            .and_then(|list| list.split(',').next())
            .unwrap_or("stranger");
        message::text(
            StatusCode::OK,
            format!("Hello, {first}. Your SIM signed you in."),
        )
    }
}

fn start_greeter() -> Result<Uri> {
    let listener = Listener::bind(
        (Ipv4Addr::LOCALHOST, 0).into(),
        Admission::new(&simgate_net::settings::Limits::default()),
    )?;
    let url = format!("http://{}/", listener.address()?).parse()?;
    tokio::spawn(listener.run(Arc::new(Greeter)));
    Ok(url)
}

/// Writes a configuration and one subscriber with random keys. Returns it with the application's host.
fn provision(folder: &Path, upstream: &Uri, scheme: Scheme) -> Result<(Config, Fqdn)> {
    let (path, upstream) = (
        folder.join("simgate.toml"),
        &Origin::of(upstream).map_err(|cause| anyhow!(cause))?,
    );
    let (listen, checks) = (Ipv4Addr::LOCALHOST.into(), r#""intended-identity""#);
    init::write(
        &path,
        &init::Setup {
            mcc: "001",
            mnc: "01",
            upstream,
            listen,
            ports: [0; 4],
            checks,
        },
    )?;
    let every_key =
        "service = 2\nauth = ['psk', 'digest']\nkeys = ['me', 'uicc', 'digest']\nallow_2g = true";
    let mut text = std::fs::read_to_string(&path)?.replace("service = 2", every_key);
    if matches!(scheme, Scheme::Gsm | Scheme::Digest) {
        text = text.replacen(
            "listen = [\"http:",
            "schemes = ['2g', 'digest']\nlisten = [\"https:",
            1,
        );
    }
    std::fs::write(&path, text)?;
    let config = Config::load(&path)?;
    let hss = config.hss().context("the demo has no HSS")?;
    let keys = Algorithm::Milenage(K::new(rand::random()), Opc::new(rand::random()));
    let keys = match scheme {
        Scheme::GbaMe | Scheme::GbaU => Credential::Aka(keys),
        Scheme::Gsm => Credential::Gsm(keys),
        Scheme::Digest => Credential::Sip(SipHa1::new(rand::random())),
    };
    let gba_u = (scheme == Scheme::GbaU).then_some(GbaUHash::Sha256);
    let (imsi, msisdn) = ("001010000000001".parse()?, Some("15550100".parse()?));
    let entry = Entry {
        imsi,
        keys: Some(keys.clone()),
        gba_u,
        impi: None,
        msisdn,
        amf: None,
        sqn: None,
    };
    let registry = Registry::open(&Store::open(&config)?, HomeNetwork::new(&config))?;
    registry.add(&entry, None, IfStored::Update, |_| Ok(()))?;
    SimFile::create(
        &folder.join("sim.toml"),
        &SimLabel {
            imsi: &entry.imsi,
            impi: None,
            mnc_digits: 2,
            ind_bits: hss.ind_bits,
            gba_u,
        },
        &keys,
    )?;
    let host = hss.plmn()?.xcap_name();
    Ok((config, host))
}

pub(super) async fn run(arguments: Arguments, log: Arc<Log>) -> Result<()> {
    let stop = serve::stop_signal()?;
    let folder = tempfile::Builder::new().prefix("simgate-demo-").tempdir()?;
    tokio::select! {
        outcome = play(arguments, folder.path(), log) => outcome,
        // Returning removes the folder.
        () = stop => Ok(()),
    }
}

async fn play(
    Arguments {
        stay,
        upstream,
        scheme,
        uicc_key,
        psk,
    }: Arguments,
    folder: &Path,
    log: Arc<Log>,
) -> Result<()> {
    let upstream = upstream.map_or_else(start_greeter, Ok)?;
    let (config, host) = provision(folder, &upstream, scheme)?;
    let recorder = Recorder::new(Some(log)).narrated(ladder::draw);
    let node = Node::start(&config, Arc::new(recorder)).await?;
    let (ub, ua) = node
        .ub
        .first()
        .zip(node.ua.first())
        .context("the demo has no listeners")?;
    let (sim, ca, port) = (
        folder.join("sim.toml"),
        folder.join("ca.pem"),
        ua.address.port(),
    );
    let url = format!("https://{host}:{port}{}", message::target(&upstream));
    let (bsf_name, bsf_port) = (
        host.as_str().replacen("xcap.ims", "bsf", 1),
        ub.address.port(),
    );
    let bsf = format!(
        "{}://{bsf_name}:{bsf_port}",
        if ub.tls { "https" } else { "http" }
    );
    let client = Client::new(Card::open(&sim)?)
        .bsf(bsf.parse()?)
        .trust(&std::fs::read(&ca)?)?;
    let mut client = client
        .resolve(host.as_str(), port, ua.address.ip())
        .resolve(&bsf_name, bsf_port, ub.address.ip());
    let mut options = format!("--bsf {bsf} --resolve {bsf_name}:{bsf_port}:127.0.0.1");
    let kind = match scheme {
        _ if uicc_key => KeyType::Uicc,
        Scheme::Digest => KeyType::Digest,
        _ => KeyType::Me,
    };
    if uicc_key {
        (client, options) = (client.key_type(kind), options + " --key-type uicc");
    }
    if psk {
        (client, options) = (client.offer_psk(), options + " --psk");
    }

    say(format!(
        "A software SIM fetches {url}\n\n{}",
        ladder::heading()
    ))?;
    let reply = client.request(Request::get(&url).body(Vec::new())?).await?;
    let page = String::from_utf8_lossy(&reply.body()[..reply.body().len().min(2000)]).into_owned();
    say(format!(
        "\n{}",
        page.lines()
            .map(text::printable)
            .collect::<Vec<_>>()
            .join("\n")
    ))?;
    if !stay {
        ensure!(
            reply.status().is_success(),
            "the page did not come back: {}",
            reply.status()
        );
        return Ok(());
    }

    // curl cannot derive keys, so it gets the one for the suite that the proxy picks under TLS 1.3.
    let (run, key) = client
        .key(&NafId {
            fqdn: host.clone(),
            protocol: UaProtocol::tls([0x13, 0x01]),
        })
        .await?;
    let (password, token) = (key.password(), kind.product_token());
    let (program, user) = (
        std::env::current_exe()?,
        format!("{}:{}", run.btid(), *password),
    );
    let place = format!(
        "--cacert {} --resolve {host}:{port}:127.0.0.1 {}",
        shell(ca.display()),
        shell(&url)
    );
    say(format!(
        "\nServing until Ctrl-C. Try these in another terminal; curl's key lasts until {}.\n\n\
         {} ue request --sim {} {options} {place}\n\n\
         curl --digest -u {} -A {token} --tlsv1.3 --noproxy '*' {place}\n",
        run.expires(),
        shell(program.display()),
        shell(sim.display()),
        shell(user),
    ))?;
    if let Some(address) = node.admin {
        say(format!(
            "The console, with this sign-in in its trace:\n\nhttp://{address}/#token={}\n",
            *crate::admin::Guard::token(&config)?
        ))?;
    }
    std::future::pending().await
}
