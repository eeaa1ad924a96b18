//! `subscriber import`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use simgate_proto::aka::IndBits;

use super::{input, revocations, say, warn};
use crate::{
    manage::import::{self, Input, Options, Progress, SqnBase, Summary},
    subscribers::Registry,
};

/// Add or update subscribers from a SIM vendor's file or another HSS's, all or none
///
/// The content shows the format: CSV with a header such as imsi,k,opc,msisdn, a vendor's .out batch, srsRAN's
/// user_db.csv, an Open5GS export, an osmo-hlr or PyHSS database, or an Excel or OpenDocument workbook. A
/// stored SQN is never lowered, and PINs, PUKs and ADM keys are not stored.
// Secrets are taken as plain strings, since clap would quote one that does not parse.
#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The file, or - for standard input
    file: PathBuf,
    /// Show what was recognised and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Let the file change a known subscriber's keys, or lift their bar
    #[arg(long)]
    replace: bool,
    /// Store identities and no keys, for subscribers of an HSS on Cx or SWx
    #[arg(long)]
    profiles_only: bool,
    /// How many digits the MNC has in IMSIs of other networks
    #[arg(long, value_name = "DIGITS", value_parser = clap::value_parser!(u8).range(2..=3))]
    mnc_length: Option<u8>,
    /// How to read SQNs that could be either
    #[arg(long, value_name = "BASE")]
    #[arg(value_parser = PossibleValuesParser::new(["decimal", "hex"]).try_map(|base| base.parse::<SqnBase>()))]
    sqn_base: Option<SqnBase>,
    /// Print the summary as a JSON object
    #[arg(long)]
    json: bool,
    /// The operator's OP, for a file without OPc. It is safer in a file or in SIMGATE_OP
    #[arg(long, value_name = "HEX", help_heading = "Secrets")]
    op: Option<String>,
    /// A file that holds OP
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "op",
        help_heading = "Secrets"
    )]
    op_file: Option<PathBuf>,
    /// The AES key under which all key columns are encrypted, or one column; repeatable. It is safer in a file
    /// or in SIMGATE_TRANSPORT_KEY
    #[arg(long, value_name = "[COLUMN:]HEX", help_heading = "Secrets")]
    transport_key: Vec<String>,
    /// A file that holds transport keys, one a line
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "transport_key",
        help_heading = "Secrets"
    )]
    transport_key_file: Option<PathBuf>,
}

impl Arguments {
    fn options(&self, ind_bits: IndBits) -> Result<Options> {
        let mut options = Options {
            replace: self.replace,
            dry_run: self.dry_run,
            profiles_only: self.profiles_only,
            mnc_digits: self.mnc_length.map(usize::from),
            sqn_base: self.sqn_base,
            ind_bits,
            ..Options::default()
        };
        let op = input::secret(self.op.clone(), self.op_file.as_deref(), "SIMGATE_OP");
        if let Some(op) = op.context("cannot read --op-file")? {
            options.set_op(&op)?;
        }
        let keys = (!self.transport_key.is_empty()).then(|| self.transport_key.join(","));
        let keys = input::secret(
            keys,
            self.transport_key_file.as_deref(),
            "SIMGATE_TRANSPORT_KEY",
        );
        if let Some(keys) = keys.context("cannot read --transport-key-file")? {
            options.transport_keys.add(&keys)?;
        }
        Ok(options)
    }
}

pub(super) fn run(arguments: &Arguments, registry: &Registry, ind_bits: IndBits) -> Result<()> {
    let (file, options) = (&arguments.file, arguments.options(ind_bits)?);
    let (input, name) = match file == "-" {
        true => (Input::Stdin, "standard input".into()),
        false => (Input::Path(file), file.display().to_string()),
    };
    let summary = import::run(registry, input, &options, progress_bar()?).map_err(|error| {
        import::explain_failure(error, format!("nothing was imported from {name}"))
    })?;
    if arguments.json {
        return say(serde_json::to_string_pretty(&summary)?);
    }
    summary.warnings.iter().for_each(warn);
    let Summary {
        added,
        updated,
        unchanged,
        ..
    } = summary;
    let unchanged = if unchanged == 0 {
        String::new()
    } else {
        format!(", {unchanged} unchanged")
    };
    if !summary.dry_run {
        return say(format!(
            "{added} added, {updated} updated{unchanged}{}",
            revocations(summary.revoked)
        ));
    }
    preview(&summary)?;
    say(format!(
        "Dry run: {added} would be added, {updated} updated{unchanged}"
    ))
}

fn preview(summary: &Summary) -> Result<()> {
    let columns: Vec<_> = summary.columns.iter().map(ToString::to_string).collect();
    say(format!(
        "Format   {}\nColumns  {}",
        summary.format,
        columns.join(", ")
    ))?;
    for change in &summary.changes {
        match &change.fields[..] {
            [] => say(format!("Add      {}", change.imsi))?,
            fields => say(format!("Update   {}: {}", change.imsi, fields.join(", ")))?,
        }
    }
    match summary.added + summary.updated - summary.changes.len() {
        0 => Ok(()),
        more => say(format!("         and {more} more")),
    }
}

/// It draws only on a terminal, and clears itself when dropped.
fn progress_bar() -> Result<impl FnMut(Progress)> {
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template("{spinner} {msg}")?);
    let bar = bar.with_finish(ProgressFinish::AndClear);
    let mut measured = Some(ProgressStyle::with_template(
        "{wide_bar} {percent}%  {msg}, {eta} left",
    )?);
    Ok(move |Progress { rows, bytes }| {
        if let Some((read, total)) = bytes {
            if let Some(style) = measured.take() {
                bar.set_style(style);
                bar.set_length(total);
            }
            bar.set_position(read);
        }
        bar.set_message(format!("{rows} rows"));
        bar.tick();
    })
}
