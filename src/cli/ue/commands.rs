//! The subcommands of `ue`. The comments on the variants and their fields are the help text.

use anyhow::Result;
use http::Uri;
use serde_json::json;
use simgate_proto::identity::{Fqdn, NafId, UaProtocol};
use simgate_ue::{
    Bootstrap, Client,
    internal::{Consent, start_browser_agent},
};

use super::{options::ClientOptions, request::RequestArguments};
use crate::cli::{
    enrol,
    output::{confirm, say},
};

/// Asks the system for any free port.
const ANY_PORT: u16 = 0;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    options: ClientOptions,
    #[command(subcommand)]
    command: UeCommand,
}

#[derive(clap::Subcommand)]
enum UeCommand {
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
    Request(RequestArguments),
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

pub(crate) async fn run(Arguments { options, command }: Arguments) -> Result<()> {
    match command {
        UeCommand::Bootstrap { json } => {
            let bootstrap = options.client()?.bootstrap().await?;
            let btid = bootstrap.btid().as_str();
            let expires = bootstrap.expires().to_string();
            if json {
                say(json!({ "btid": btid, "expires": expires }))
            } else {
                say(format!("{btid} {expires}"))
            }
        }
        UeCommand::Key {
            host,
            protocol,
            json,
        } => {
            let naf = NafId {
                fqdn: host,
                protocol,
            };
            let (bootstrap, key) = options.client()?.key(&naf).await?;
            let password = key.password();
            if json {
                say(key_as_json(&bootstrap, &password))
            } else {
                say(format!("{}:{}", bootstrap.btid(), *password))
            }
        }
        UeCommand::Request(request) => request.run(&options).await,
        UeCommand::Enrol(enrolment) => {
            let transport = options.transport()?;
            enrolment.run(transport, || options.client()).await
        }
        UeCommand::Browse { url, port, allow } => {
            let consent: Consent = if allow { |_| true } else { ask_at_terminal };
            browse(options.client()?, &url, port.unwrap_or(ANY_PORT), consent).await
        }
    }
}

fn key_as_json(bootstrap: &Bootstrap, password: &str) -> serde_json::Value {
    json!({
        "btid": bootstrap.btid().as_str(),
        "password": password,
        "expires": bootstrap.expires().to_string(),
    })
}

/// Serves the browser until the process is ended.
async fn browse(client: Client, url: &Uri, port: u16, consent: Consent) -> Result<()> {
    let (address, agent) = start_browser_agent(client, url, port, consent).await?;
    say(format!(
        "Open this in your browser, and keep it to yourself. Ctrl-C ends it.\n{address}"
    ))?;
    agent.await;
    Ok(())
}

fn ask_at_terminal(host: &str) -> bool {
    let question = format!("{host} asks to sign you in with your SIM. Allow it?");
    confirm(&question).unwrap_or(false)
}
