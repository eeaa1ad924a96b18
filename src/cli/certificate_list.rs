//! `certificate list`: prints the portal's records as a table, as JSON or as CSV.
//!
//! Each record is printed as it is read, so the list takes little memory however long it is.

use std::ops::ControlFlow;

use anyhow::{Context, Result};
use serde_json::Value;
use simgate_common::text::printable;
use simgate_proto::UnixTime;

use super::output::{say, write};
use crate::{manage::certificates::CertificateView, store::Selection, subscribers::Registry};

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

/// The CSV's columns, each a field of the JSON.
const CSV_COLUMNS: [&str; 13] = [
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
    let time = text
        .parse()
        .or_else(|_| format!("{text}T00:00:00Z").parse());
    time.ok()
        .context("expected 2030-01-31 or 2030-01-31T12:00:00Z")
}

impl List {
    pub(super) fn run(&self, registry: &Registry) -> Result<()> {
        let name = self.subscriber.as_deref();
        let impi = name.map(|name| registry.impi_of(name)).transpose()?;
        let selection = impi.as_ref().map_or(Selection::All, Selection::Impi);

        let mut printer = self.printer();
        printer.begin()?;
        registry.each_issuance(&selection, |record| {
            // Records come newest first, so the first that is too old ends the list.
            if self.since.is_some_and(|since| record.issued < since) {
                return Ok(ControlFlow::Break(()));
            }
            if self.until.is_none_or(|until| record.issued < until) {
                printer.print(&CertificateView::from(record))?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        printer.end()
    }

    fn printer(&self) -> Printer {
        if self.json {
            Printer::Json { separator: "" }
        } else if self.csv {
            Printer::Csv
        } else {
            Printer::Table
        }
    }
}

/// The form in which records are printed.
enum Printer {
    Table,
    Json { separator: &'static str },
    Csv,
}

impl Printer {
    fn begin(&self) -> Result<()> {
        match self {
            Self::Table => table_line("ISSUED", "KIND", "STATE", "SERIAL", "IMPI"),
            Self::Json { .. } => write(b"["),
            Self::Csv => csv_line(CSV_COLUMNS.map(String::from)),
        }
    }

    fn print(&mut self, view: &CertificateView) -> Result<()> {
        match self {
            Self::Table => table_line(
                &view.issued,
                view.kind,
                view.state,
                &view.serial,
                &view.impi,
            ),
            Self::Json { separator } => {
                let text = format!("{separator}\n{}", serde_json::to_string(view)?);
                *separator = ",";
                write(text.as_bytes())
            }
            Self::Csv => {
                let fields = serde_json::to_value(view)?;
                csv_line(CSV_COLUMNS.map(|name| csv_cell(&fields[name])))
            }
        }
    }

    fn end(self) -> Result<()> {
        match self {
            Self::Json { .. } => say("]"),
            Self::Table | Self::Csv => Ok(()),
        }
    }
}

fn table_line(issued: &str, kind: &str, state: &str, serial: &str, impi: &str) -> Result<()> {
    say(format!(
        "{issued:20} {kind:15} {state:9} {serial:32} {impi}"
    ))
}

fn csv_line(cells: impl IntoIterator<Item = String>) -> Result<()> {
    let mut line = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Vec::new());
    line.write_record(cells)?;
    write(&line.into_inner()?)
}

fn csv_cell(field: &Value) -> String {
    match field {
        Value::Number(count) => count.to_string(),
        Value::String(text) => as_text(text),
        _ => String::new(),
    }
}

/// An apostrophe keeps a spreadsheet from running a cell as a formula, or rounding it as a number.
fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']);
    let is_number = cell.parse::<f64>().is_ok();
    let mark = if is_formula || is_number { "'" } else { "" };
    format!("{mark}{}", printable(cell))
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
