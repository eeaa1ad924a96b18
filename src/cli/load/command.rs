//! Carries out `load`: starts the run, and prints its progress and its report.

use std::{
    io::{self, IsTerminal, Write},
    path::Path,
    thread,
};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use simgate_common::files;
use tokio::runtime::{Builder, Runtime};
use zeroize::Zeroizing;

use super::{arguments::Arguments, planning};
use crate::{
    cli::{descriptors, output, signals},
    load::{self, PhaseProgress, SimSeries},
};

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    if let Some(path) = &arguments.handsets.write_sims {
        return write_sims(&arguments.handsets.series()?, path);
    }
    let plan = planning::plan(&arguments)?;
    descriptors::raise_limit();

    let printer = ProgressPrinter {
        as_json: arguments.json,
        terminal_line: ProgressBar::new_spinner(),
    };
    let outcome = runtime()?.block_on(async {
        let stop = signals::stop_signal()?;
        load::run(plan, stop, |progress| printer.print(progress)).await
    });
    printer.terminal_line.finish_and_clear();

    let report = outcome?;
    if arguments.json {
        output::say(serde_json::to_string(&report)?)?;
    } else {
        output::say(&report)?;
    }
    let failed = report.failed;
    ensure!(failed == 0, "{failed} of the operations failed");
    Ok(())
}

fn write_sims(series: &SimSeries, path: &Path) -> Result<()> {
    let mut csv = Zeroizing::new(Vec::new());
    series.write_csv(&mut *csv)?;
    if path == "-" {
        return output::write(&csv);
    }
    files::create(path, &csv).with_context(|| format!("cannot create {}", path.display()))
}

fn runtime() -> io::Result<Runtime> {
    // With one core, handing work between threads is pure cost.
    let has_one_core = thread::available_parallelism().is_ok_and(|cores| cores.get() == 1);
    let mut builder = if has_one_core {
        Builder::new_current_thread()
    } else {
        Builder::new_multi_thread()
    };
    builder.enable_all().build()
}

/// Shows a run's progress on standard error.
struct ProgressPrinter {
    as_json: bool,
    /// On a terminal, text redraws this one line. Elsewhere each report gets its own.
    terminal_line: ProgressBar,
}

impl ProgressPrinter {
    fn print(&self, progress: &PhaseProgress) {
        if self.as_json {
            return print_line(&serde_json::to_string(progress).unwrap_or_default());
        }
        let text = format!(
            "{}: {:.0} s, {} ok, {} failed",
            progress.phase, progress.seconds, progress.ok, progress.failed
        );
        if io::stderr().is_terminal() {
            self.terminal_line.set_message(text);
        } else {
            print_line(&text);
        }
    }
}

/// Writes a line in one piece, so that a program which reads it never sees a half.
fn print_line(text: &str) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}
