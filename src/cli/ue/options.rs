//! The flags that all of `ue`'s subcommands share: which card to use, and how to reach servers.
//!
//! The comments on the fields are the help text.

use std::{
    env,
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use http::Uri;
use simgate_proto::kdf::KeyType;
use simgate_ue::{Card, Client, UiccOptions, internal::Transport};

use super::curl::ResolveFlag;
use crate::{cli::input, config};

#[derive(clap::Args)]
pub(super) struct ClientOptions {
    /// The software SIM. Its sequence numbers and key are kept in FILE.state
    #[arg(long, global = true, value_name = "FILE", default_value = "sim.toml")]
    sim: PathBuf,
    /// Use the card in the modem at this serial port. If it needs a PIN, that is read from
    /// SIMGATE_PIN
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
    key_type: Option<KeyType>,
    /// Offer the key as a TLS pre-shared key too
    #[arg(long, global = true)]
    psk: bool,
    /// The BSF [default: found from the IMSI or IMPI]
    #[arg(long, global = true, value_name = "URL")]
    bsf: Option<Uri>,
    /// Connect to ADDRESS for this host and port; repeatable
    #[arg(long, global = true, value_name = "HOST:PORT:ADDRESS", value_parser = ResolveFlag::parse)]
    resolve: Vec<ResolveFlag>,
    /// Trust these certificates in place of the system's
    #[arg(long, global = true, value_name = "FILE")]
    cacert: Option<PathBuf>,
    /// How long to wait for a server
    #[arg(long, global = true, value_name = "TIME", default_value = "30s")]
    #[arg(value_parser = config::parse_duration)]
    timeout: Duration,
    /// Show the exchange on standard error, without secrets
    #[arg(short, long, global = true)]
    verbose: bool,
}

impl ClientOptions {
    /// Opens the card, and gives a client for it.
    pub(super) fn client(&self) -> Result<Client> {
        let mut client = Client::new(self.card()?).with_transport(self.transport()?);
        if let Some(key_type) = self.key_type {
            client = client.key_type(key_type);
        }
        if self.psk {
            client = client.offer_psk();
        }
        if let Some(url) = &self.bsf {
            client = client.bsf(url.clone());
        }
        Ok(client)
    }

    /// The settings for connections alone, for work that needs no card.
    pub(super) fn transport(&self) -> Result<Transport> {
        let mut transport = Transport::default();
        transport.set_timeout(self.timeout);
        if let Some(path) = &self.cacert {
            let pem = input::bytes(path)?;
            transport
                .trust(&pem)
                .with_context(|| path.display().to_string())?;
        }
        if self.verbose {
            transport.set_trace(|line| {
                let _ = writeln!(io::stderr(), "{line}");
            });
        }
        for entry in &self.resolve {
            transport.resolve(&entry.host, entry.port, entry.address);
        }
        Ok(transport)
    }

    fn card(&self) -> Result<Card> {
        if let Some(port) = &self.modem {
            return Ok(Card::modem(port, &self.uicc_options())?);
        }
        if let Some(name) = &self.reader {
            return card_in_reader(name, &self.uicc_options());
        }
        if self.isim || self.gba_u {
            bail!("--isim and --gba-u are for real cards; a SIM file has `impi` and `gba_u`");
        }
        Ok(Card::open(&self.sim)?)
    }

    fn uicc_options(&self) -> UiccOptions {
        let mut options = UiccOptions::default();
        options.isim = self.isim;
        options.gba_u = self.gba_u;
        options.pin = env::var("SIMGATE_PIN").ok();
        options.state_file = Some(self.card_state.clone());
        options
    }
}

#[cfg(feature = "pcsc")]
fn card_in_reader(name: &str, options: &UiccOptions) -> Result<Card> {
    Ok(Card::reader(name, options)?)
}

#[cfg(not(feature = "pcsc"))]
fn card_in_reader(_: &str, _: &UiccOptions) -> Result<Card> {
    bail!("this build has no PC/SC; build with --features pcsc")
}
