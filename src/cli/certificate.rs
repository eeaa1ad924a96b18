//! `certificate`: the portal's records and its CA.

use anyhow::{Context, Result, ensure};
use simgate_proto::UnixTime;

use super::{say, write};
use crate::{
    config::Config,
    manage::certificates::{CertificateView, parse_serial},
    portal,
    store::{Selection, Store},
    subscribers::{HomeNetwork, Registry},
};
use simgate_common::text::printable;
use simgate_net::pki;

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

#[derive(clap::Args)]
pub(super) struct List {
    /// Only this subscriber's, by IMSI or IMPI
    #[arg(long, value_name = "NAME")]
    subscriber: Option<String>,
    /// From this day or time on, such as 2030-01-31
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    since: Option<UnixTime>,
    /// Before this day or time
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    until: Option<UnixTime>,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
    /// Print CSV, for charging
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

const COLUMNS: [&str; 13] = [
    "issued",
    "kind",
    "impi",
    "serial",
    "state",
    "expires",
    "revoked",
    "names",
    "authority",
    "key_origin",
    "btid",
    "client",
    "count",
];

fn parse_date(text: &str) -> Result<UnixTime> {
    text.parse()
        .or_else(|_| format!("{text}T00:00:00Z").parse())
        .ok()
        .context("expected 2030-01-31 or 2030-01-31T12:00:00Z")
}

/// An apostrophe keeps a spreadsheet from running a cell as a formula, or rounding it as a number.
fn as_text(cell: &str) -> String {
    let is_at_risk =
        cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.parse::<f64>().is_ok();
    format!("{}{}", if is_at_risk { "'" } else { "" }, printable(cell))
}

fn csv_line(cells: impl IntoIterator<Item = String>) -> Result<()> {
    let mut line = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Vec::new());
    line.write_record(cells)?;
    write(&line.into_inner()?)
}

impl List {
    fn run(&self, registry: &Registry) -> Result<()> {
        let impi = self
            .subscriber
            .as_deref()
            .map(|name| registry.impi_of(name))
            .transpose()?;
        let line = |[issued, kind, state, serial, impi]: [&str; 5]| {
            say(format!(
                "{issued:20} {kind:15} {state:9} {serial:32} {impi}"
            ))
        };
        match self {
            Self { json: true, .. } => write(b"[")?,
            Self { csv: true, .. } => csv_line(COLUMNS.map(String::from))?,
            _ => line(["ISSUED", "KIND", "STATE", "SERIAL", "IMPI"])?,
        }
        let mut separator = "";
        registry.each_issuance(
            &impi.as_ref().map_or(Selection::All, Selection::Impi),
            |record| {
                let is_recent = self.since.is_none_or(|since| record.issued >= since);
                if !is_recent || self.until.is_some_and(|until| record.issued >= until) {
                    return Ok(is_recent);
                }
                let view = CertificateView::from(record);
                if self.json {
                    write(
                        format!(
                            "{}\n{}",
                            std::mem::replace(&mut separator, ","),
                            serde_json::to_string(&view)?
                        )
                        .as_bytes(),
                    )?;
                } else if self.csv {
                    let fields = serde_json::to_value(&view)?;
                    let cell = |name: &str| {
                        fields[name]
                            .as_i64()
                            .map(|count| count.to_string())
                            .or(fields[name].as_str().map(as_text))
                    };
                    csv_line(COLUMNS.map(|name| cell(name).unwrap_or_default()))?;
                } else {
                    line([
                        &view.issued,
                        view.kind,
                        view.state,
                        &view.serial,
                        &view.impi,
                    ])?;
                }
                Ok(true)
            },
        )?;
        if self.json { say("]") } else { Ok(()) }
    }
}

pub(super) fn run(command: Command, config: &Config) -> Result<()> {
    let registry = Registry::open(&Store::open(config)?, HomeNetwork::new(config))?;
    match command {
        Command::List(list) => list.run(&registry),
        Command::Revoke { serial, subscriber } => {
            let impi = subscriber.map(|name| registry.impi_of(&name)).transpose()?;
            let serial = serial.unwrap_or_default();
            let count = registry.revoke(
                &impi
                    .as_ref()
                    .map_or(Selection::Serial(&serial), Selection::Impi),
            )?;
            say(format!(
                "{count} revoked{}",
                if count == 0 {
                    "; none was still valid"
                } else {
                    ""
                }
            ))
        }
        Command::Ca => {
            let (authorities, mut seen) = (registry.state.authorities()?, Vec::new());
            ensure!(
                !authorities.is_empty(),
                "there is no CA yet; it comes with the first `serve` that has [portal]"
            );
            for certificate in authorities
                .iter()
                .rev()
                .flat_map(|authority| authority.chain())
            {
                if !seen.contains(&certificate) {
                    write(&certificate.to_pem()?)?;
                    seen.push(certificate);
                }
            }
            Ok(())
        }
        Command::Rollover => {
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
            say(format!(
                "new CA: {name}\nSHA-256: {}",
                pki::fingerprint(&new.certificate)?
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_cell_that_a_spreadsheet_would_run_or_round_is_marked_as_text() {
        let cells = [
            "=1+1@a",
            "+abc==@bsf",
            " @x",
            "1234e567",
            "0012",
            "tel:+1",
            "a\tb",
        ]
        .map(super::as_text);
        assert_eq!(
            cells,
            [
                "'=1+1@a",
                "'+abc==@bsf",
                "' @x",
                "'1234e567",
                "'0012",
                "tel:+1",
                "a\\tb"
            ]
        );
    }
}
