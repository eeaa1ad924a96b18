//! `certificate`: the portal's records and its CA.

use anyhow::{Context, Result, ensure};
use simgate_net::pki;

use super::{
    certificate_list::List,
    output::{say, write},
};
use crate::{
    config::Config,
    manage::certificates::parse_serial,
    portal,
    store::{Selection, Store},
    subscribers::{HomeNetwork, Registry},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the certificates issued and the CA certificates delivered, the newest first
    List(List),
    /// Revoke one certificate, or all of a subscriber's
    Revoke {
        /// The serial number, in hex
        #[arg(value_parser = parse_serial, required_unless_present = "subscriber")]
        serial: Option<String>,
        /// The subscriber, by IMSI or IMPI
        #[arg(long, value_name = "NAME", conflicts_with = "serial")]
        subscriber: Option<String>,
    },
    /// Print every CA certificate in PEM form, for a server that is to trust them
    Ca,
    /// Issue from a new CA from now on. Earlier certificates stay valid
    Rollover,
}

pub(super) fn run(command: Command, config: &Config) -> Result<()> {
    let store = Store::open(config)?;
    let registry = Registry::open(&store, HomeNetwork::new(config))?;
    match command {
        Command::List(list) => list.run(&registry),
        Command::Revoke {
            subscriber: Some(name),
            ..
        } => {
            let impi = registry.impi_of(&name)?;
            revoke(&registry, &Selection::Impi(&impi))
        }
        // clap insists on one of the two.
        Command::Revoke { serial, .. } => {
            revoke(&registry, &Selection::Serial(&serial.unwrap_or_default()))
        }
        Command::Ca => print_authorities(&registry),
        Command::Rollover => roll_over(&registry, config),
    }
}

fn revoke(registry: &Registry, selection: &Selection<'_>) -> Result<()> {
    match registry.revoke(selection)? {
        0 => say("0 revoked; none was still valid"),
        count => say(format!("{count} revoked")),
    }
}

/// The newest comes first, and a root that several share comes once.
fn print_authorities(registry: &Registry) -> Result<()> {
    let authorities = registry.state.authorities()?;
    ensure!(
        !authorities.is_empty(),
        "there is no CA yet; it comes with the first `serve` that has [portal]"
    );
    let mut printed = Vec::new();
    for authority in authorities.iter().rev() {
        for certificate in authority.chain() {
            if !printed.contains(&certificate) {
                write(&certificate.to_pem()?)?;
                printed.push(certificate);
            }
        }
    }
    Ok(())
}

fn roll_over(registry: &Registry, config: &Config) -> Result<()> {
    let table = config
        .portal()
        .context("the configuration has no [portal]")?;
    ensure!(
        table.ca.is_none() && table.cmp.is_none(),
        "this CA comes from files; replace them, and reload"
    );
    let new = portal::authority::generate(&table.host)?;
    registry.state.add_authority(|_| Ok(Some(new.clone())))?;
    let name = pki::name::readable(new.certificate.subject_name());
    let fingerprint = pki::fingerprint(&new.certificate)?;
    say(format!("new CA: {name}\nSHA-256: {fingerprint}"))
}
