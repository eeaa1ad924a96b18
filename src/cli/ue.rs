//! `ue`: the client on the command line.

use std::{
    io::Write,
    net::IpAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Method, Request, Uri, header};
use openssl::x509::X509;
use serde_json::json;
use simgate_proto::identity::{Fqdn, NafId, UaProtocol};

use super::{enrol, input, say, write};
use crate::config;
use simgate_net::certificate::CertifiedKey;
use simgate_ue::{Card, Client, Transport, UiccOptions, browse};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The software SIM. Its sequence numbers and key are kept in FILE.state
    #[arg(long, global = true, value_name = "FILE", default_value = "sim.toml")]
    sim: PathBuf,
    /// Use the card in the modem at this serial port. If it needs a PIN, that is read from SIMGATE_PIN
    #[arg(long, global = true, value_name = "PORT")]
    modem: Option<PathBuf>,
    /// Use the card in the PC/SC reader with this in its name; needs the cargo feature `pcsc`
    #[arg(long, global = true, value_name = "NAME", conflicts_with = "modem")]
    reader: Option<String>,
    /// With a real card: use its ISIM in place of its USIM
    #[arg(long, global = true)]
    isim: bool,
    /// With a real card: where to keep its TMPI
    #[arg(long, global = true, value_name = "FILE", default_value = "card.state")]
    card_state: PathBuf,
    /// With a real card: run GBA_U in place of GBA_ME
    #[arg(long, global = true)]
    gba_u: bool,
    /// The kind of key to sign in with: me, uicc or digest [default: the card's usual one]
    #[arg(long, global = true, value_name = "KIND", value_parser = config::parse_key_type)]
    key_type: Option<simgate_proto::kdf::KeyType>,
    /// Offer the key as a TLS pre-shared key too
    #[arg(long, global = true)]
    psk: bool,
    /// The BSF [default: found from the IMSI or IMPI]
    #[arg(long, global = true, value_name = "URL")]
    bsf: Option<Uri>,
    /// Connect to ADDRESS for this host and port; repeatable
    #[arg(long, global = true, value_name = "HOST:PORT:ADDRESS", value_parser = parse_resolve)]
    resolve: Vec<(String, u16, IpAddr)>,
    /// Trust these certificates in place of the system's
    #[arg(long, global = true, value_name = "FILE")]
    cacert: Option<PathBuf>,
    /// How long to wait for a server
    #[arg(long, global = true, value_name = "TIME", default_value = "30s", value_parser = config::parse_duration)]
    timeout: Duration,
    /// Show the exchange on standard error, without secrets
    #[arg(short, long, global = true)]
    verbose: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Get a new key from the BSF, and print its B-TID and expiry
    Bootstrap {
        /// Print a JSON object
        #[arg(long)]
        json: bool,
    },
    /// Print B-TID:password for a host, as `curl --digest -u` takes it
    Key {
        /// The server's name
        host: Fqdn,
        /// The Ua protocol identifier; under TLS, 010001 and the cipher suite's code
        #[arg(long, value_name = "HEX", default_value = "0100000002")]
        protocol: UaProtocol,
        /// Print a JSON object
        #[arg(long)]
        json: bool,
    },
    /// Fetch a URL, signing in with the SIM. A status of 400 or above is a failure
    Request(Fetch),
    /// Make a key pair, and get a certificate for it from a PKI portal
    Enrol(enrol::Arguments),
    /// Let a browser sign in to one site with the SIM, through an agent on this machine
    Browse {
        url: Uri,
        /// The agent's port on loopback [default: any free one]
        #[arg(long)]
        port: Option<u16>,
        /// Give the site its tokens without asking
        #[arg(long)]
        allow: bool,
    },
}

#[derive(Clone, clap::Args)]
struct Fetch {
    url: Uri,
    /// The method [default: GET, or POST with data]
    #[arg(short = 'X', long = "request", value_name = "METHOD")]
    method: Option<Method>,
    /// A header, as "Name: value"; repeatable
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = parse_header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The body, byte for byte: text, @FILE, or @- for standard input
    #[arg(short, long, alias = "data-binary", allow_hyphen_values = true)]
    data: Option<String>,
    /// Write the reply to a file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Include the reply's status and headers
    #[arg(short, long)]
    include: bool,
    /// Over plain HTTP, accept a server that does not prove itself
    #[arg(long)]
    allow_missing_rspauth: bool,
    /// Sign in with this client certificate, and no SIM
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// Its private key [default: in the certificate's file]
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

pub(super) fn parse_resolve(text: &str) -> Result<(String, u16, IpAddr)> {
    let parse = || {
        let (host, rest) = text.split_once(':')?;
        let (port, address) = rest.split_once(':')?;
        Some((
            host.into(),
            port.parse().ok()?,
            address.trim_matches(['[', ']']).parse().ok()?,
        ))
    };
    parse().context("expected something like example.org:443:127.0.0.1")
}

pub(super) fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("expected \"Name: value\"")?;
    Ok((name.parse()?, value.trim().parse()?))
}

fn card(arguments: &Arguments) -> Result<Card> {
    let mut options = UiccOptions::default();
    options.isim = arguments.isim;
    options.gba_u = arguments.gba_u;
    options.pin = std::env::var("SIMGATE_PIN").ok();
    options.state_file = Some(arguments.card_state.clone());
    Ok(match (&arguments.modem, &arguments.reader) {
        (Some(port), _) => Card::modem(port, &options)?,
        #[cfg(feature = "pcsc")]
        (_, Some(name)) => Card::reader(name, &options)?,
        #[cfg(not(feature = "pcsc"))]
        (_, Some(_)) => anyhow::bail!("this build has no PC/SC; build with --features pcsc"),
        (None, None) if options.isim || options.gba_u => {
            anyhow::bail!(
                "--isim and --gba-u are for real cards; a SIM file has `impi` and `gba_u`"
            )
        }
        (None, None) => Card::open(&arguments.sim)?,
    })
}

fn transport(arguments: &Arguments) -> Result<Transport> {
    let mut transport = Transport::default();
    transport.timeout = arguments.timeout;
    if let Some(path) = &arguments.cacert {
        let roots = X509::stack_from_pem(&input::bytes(path)?).unwrap_or_default();
        ensure!(
            !roots.is_empty(),
            "{}: there is no certificate in PEM form to trust",
            path.display()
        );
        transport.trust(roots);
    }
    if arguments.verbose {
        transport.observer = Some(Box::new(|line| _ = writeln!(std::io::stderr(), "{line}")));
    }
    let addresses = arguments
        .resolve
        .iter()
        .map(|(host, port, address)| ((host.to_ascii_lowercase(), *port), *address));
    transport.addresses.extend(addresses);
    Ok(transport)
}

fn client(arguments: &Arguments) -> Result<Client> {
    let mut client = Client::new(card(arguments)?).over(transport(arguments)?);
    if let Some(kind) = arguments.key_type {
        client = client.key_type(kind);
    }
    if arguments.psk {
        client = client.offer_psk();
    }
    if let Some(url) = &arguments.bsf {
        client = client.bsf(url.clone());
    }
    Ok(client)
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    match arguments.command {
        Command::Bootstrap { json } => {
            let run = client(&arguments)?.bootstrap().await?;
            let (btid, expires) = (run.btid().as_str(), run.expires().to_string());
            say(if json {
                json!({ "btid": btid, "expires": expires }).to_string()
            } else {
                format!("{btid} {expires}")
            })
        }
        Command::Key {
            ref host,
            protocol,
            json,
        } => {
            let (run, key) = client(&arguments)?
                .key(&NafId {
                    fqdn: host.clone(),
                    protocol,
                })
                .await?;
            let (btid, password) = (run.btid().as_str(), key.password());
            let object = || json!({ "btid": btid, "password": *password, "expires": run.expires().to_string() });
            say(if json {
                object().to_string()
            } else {
                format!("{btid}:{}", *password)
            })
        }
        Command::Request(ref fetch) => request(&arguments, fetch.clone()).await,
        Command::Browse {
            ref url,
            port,
            allow,
        } => {
            let ask = |host: &str| {
                super::confirm(&format!(
                    "{host} asks to sign you in with your SIM. Allow it?"
                ))
                .unwrap_or(false)
            };
            let consent: browse::Consent = if allow { |_| true } else { ask };
            let (address, agent) =
                browse::start(client(&arguments)?, url, port.unwrap_or(0), consent).await?;
            say(format!(
                "Open this in your browser, and keep it to yourself. Ctrl-C ends it.\n{address}"
            ))?;
            agent.await;
            Ok(())
        }
        Command::Enrol(ref enrolment) => {
            enrolment
                .run(transport(&arguments)?, || client(&arguments))
                .await
        }
    }
}

async fn request(arguments: &Arguments, fetch: Fetch) -> Result<()> {
    let read = |data: String| {
        data.strip_prefix('@')
            .map_or(Ok(data.clone().into()), |path| {
                input::bytes(Path::new(path))
            })
    };
    let body = fetch.data.map(read).transpose()?;
    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = fetch.url;
    *request.method_mut() = fetch.method.unwrap_or(if body.is_some() {
        Method::POST
    } else {
        Method::GET
    });
    request.headers_mut().extend(fetch.headers);
    if let Some(body) = body {
        let form = HeaderValue::from_static("application/x-www-form-urlencoded");
        request
            .headers_mut()
            .entry(header::CONTENT_TYPE)
            .or_insert(form);
        *request.body_mut() = body.into();
    }

    let reply = match &fetch.cert {
        Some(cert) => {
            transport(arguments)?
                .fetch(
                    &CertifiedKey::load(cert, fetch.key.as_ref().unwrap_or(cert))?,
                    request,
                )
                .await?
        }
        None if fetch.allow_missing_rspauth => {
            client(arguments)?
                .allow_missing_rspauth()
                .request(request)
                .await?
        }
        None => client(arguments)?.request(request).await?,
    };
    let mut output = Vec::new();
    if fetch.include {
        write!(output, "{:?} {}\r\n", reply.version(), reply.status())?;
        for (name, value) in reply.headers() {
            output.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
        }
        output.extend(b"\r\n");
    }
    output.extend(reply.body());
    let is_success = reply.status().as_u16() < 400;
    match fetch.output.filter(|path| path != "-") {
        // An error page must not take the place of a saved document.
        Some(_) if !is_success => {}
        Some(path) => std::fs::write(&path, output)
            .with_context(|| format!("cannot write {}", path.display()))?,
        None => write(&output)?,
    }
    ensure!(is_success, "the server answered {}", reply.status());
    Ok(())
}
