//! `subscriber import`: its flags, its progress bar and its report. The work is done in
//! `manage::import`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use simgate_proto::aka::IndBits;
use simgate_simfile::{Input, Options, Progress, SqnBase};

use super::{
    input,
    output::{revocations, say, warn},
};
use crate::{
    manage::import::{self, ImportSummary},
    subscribers::Registry,
};

/// Add or update subscribers from a SIM vendor's file or another HSS's, all or none
///
/// The content shows the format: CSV with a header such as imsi,k,opc,msisdn, a vendor's .out
/// batch, srsRAN's user_db.csv, an Open5GS export, an osmo-hlr or PyHSS database, or an Excel or
/// OpenDocument workbook. A stored SQN is never lowered, and PINs, PUKs and ADM keys are not
/// stored.
// Secrets are taken as plain strings, since clap would quote one that does not parse.
#[derive(clap::Args)]
pub(super) struct ImportArguments {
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
    #[arg(long, value_name = "BASE", value_parser = sqn_base_parser())]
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
    /// The AES key under which all key columns are encrypted, or one column; repeatable. It is
    /// safer in a file or in SIMGATE_TRANSPORT_KEY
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

fn sqn_base_parser() -> impl TypedValueParser<Value = SqnBase> {
    PossibleValuesParser::new(["decimal", "hex"]).try_map(|base| base.parse::<SqnBase>())
}

impl ImportArguments {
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

        let op = input::secret(self.op.clone(), self.op_file.as_deref(), "SIMGATE_OP")
            .context("cannot read --op-file")?;
        if let Some(op) = op {
            options.set_op(&op)?;
        }

        let key_flags = (!self.transport_key.is_empty()).then(|| self.transport_key.join(","));
        let key_file = self.transport_key_file.as_deref();
        let keys = input::secret(key_flags, key_file, "SIMGATE_TRANSPORT_KEY")
            .context("cannot read --transport-key-file")?;
        if let Some(keys) = keys {
            options.transport_keys.add(&keys)?;
        }
        Ok(options)
    }

    fn input(&self) -> Input<'_> {
        if self.file == *"-" {
            Input::Stdin
        } else {
            Input::Path(&self.file)
        }
    }

    /// What a message calls the input.
    fn input_name(&self) -> String {
        match self.input() {
            Input::Stdin => "standard input".into(),
            _ => self.file.display().to_string(),
        }
    }
}

pub(super) fn run(
    arguments: &ImportArguments,
    registry: &Registry,
    ind_bits: IndBits,
) -> Result<()> {
    let options = arguments.options(ind_bits)?;
    let outcome = import::run(registry, arguments.input(), &options, progress_bar()?);
    let summary = outcome.map_err(|error| {
        let nothing_imported = format!("nothing was imported from {}", arguments.input_name());
        import::explain_failure(error, nothing_imported)
    })?;
    if arguments.json {
        say(serde_json::to_string_pretty(&summary)?)
    } else {
        report(&summary)
    }
}

fn report(summary: &ImportSummary) -> Result<()> {
    for warning in &summary.warnings {
        warn(warning);
    }
    let ImportSummary { added, updated, .. } = summary;
    let unchanged = match summary.unchanged {
        0 => String::new(),
        count => format!(", {count} unchanged"),
    };
    if summary.dry_run {
        preview(summary)?;
        say(format!(
            "Dry run: {added} would be added, {updated} updated{unchanged}"
        ))
    } else {
        let revoked = revocations(summary.revoked);
        say(format!(
            "{added} added, {updated} updated{unchanged}{revoked}"
        ))
    }
}

/// Prints what a dry run has recognised, and the first of the changes that it would make.
fn preview(summary: &ImportSummary) -> Result<()> {
    say(format!("Format   {}", summary.format))?;
    say(format!("Columns  {}", with_commas(&summary.columns)))?;
    for change in &summary.changes {
        let imsi = &change.imsi;
        if change.fields.is_empty() {
            say(format!("Add      {imsi}"))?;
        } else {
            say(format!("Update   {imsi}: {}", with_commas(&change.fields)))?;
        }
    }
    let unlisted = summary.added + summary.updated - summary.changes.len();
    if unlisted > 0 {
        say(format!("         and {unlisted} more"))?;
    }
    Ok(())
}

fn with_commas(items: &[impl ToString]) -> String {
    let items: Vec<String> = items.iter().map(ToString::to_string).collect();
    items.join(", ")
}

/// Gives a function that shows an import's progress. It starts as a spinner, and becomes a bar once
/// the length of the file is known. It draws only on a terminal, and clears itself when dropped.
fn progress_bar() -> Result<impl FnMut(Progress)> {
    let spinner_style = ProgressStyle::with_template("{spinner} {msg}")?;
    let bar_style = ProgressStyle::with_template("{wide_bar} {percent}%  {msg}, {eta} left")?;
    let bar = ProgressBar::no_length()
        .with_style(spinner_style)
        .with_finish(ProgressFinish::AndClear);
    Ok(move |progress: Progress| {
        if let Some(bytes) = progress.bytes {
            if bar.length().is_none() {
                bar.set_style(bar_style.clone());
                bar.set_length(bytes.total);
            }
            bar.set_position(bytes.read);
        }
        bar.set_message(format!("{} rows", progress.rows));
        bar.tick();
    })
}
