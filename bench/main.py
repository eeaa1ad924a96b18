"""Measures simgate beside nginx, HAProxy and Apache on loopback, and prints a Markdown table.

The servers share one core and the load has another. Missing peers are installed with apt. SIMGATE names the
binary to measure, and SIMGATE_LOAD another to make the load; without them, a release build is made.
"""

import argparse
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import cpu_rows
import pace_rows
import peers
import size_rows
import wrk_row
from lab import Lab, Options, open_lab
from measure import Figure
from processes import Failure

# The rows that run by default, in the order of the table. A row is named after its function.
TABLE: list[Callable[[Lab], list[Figure]]] = [
    cpu_rows.request,
    cpu_rows.haproxy,
    cpu_rows.apache,
    wrk_row.wrk,
    cpu_rows.handshake,
    size_rows.idle,
    cpu_rows.bootstrap,
    cpu_rows.zn,
    cpu_rows.psk,
    size_rows.keys,
    cpu_rows.redis,
    cpu_rows.trace,
    pace_rows.overload,
    cpu_rows.http2,
    cpu_rows.large,
    pace_rows.latency,
    cpu_rows.refused,
]
ROWS = {row.__name__: row for row in [*TABLE, size_rows.soak]}
COLUMNS = ["Row", "Work", "Median", "Spread", "Bar", "Aim", "Verdict", "Detail"]


def at_least(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers with a lower limit."""

    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"it must be at least {least}")
        return int(text)

    return number


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)

    def add_number(flag: str, meaning: str, *, default: int, least: int) -> None:
        parser.add_argument(flag, type=at_least(least), default=default, metavar="N", help=f"{meaning} ({default})")

    parser.add_argument("rows", nargs="*", help=f"all, or any of: {' '.join(ROWS)} (default: all but soak)")
    add_number("--seconds", "the length of a repeat", default=3, least=2)
    add_number("--repeats", "how many repeats give the median and the spread", default=3, least=1)
    add_number("--idle", "connections for the idle row", default=10_000, least=100)
    add_number("--keys", "live keys for the keys row", default=1_000_000, least=2000)
    add_number("--soak", "seconds for the soak", default=600, least=10)
    parser.add_argument("--perf", action="store_true", help="profile simgate during each row that compares CPU")
    return parser


def release_build() -> str:
    root = Path(__file__).resolve().parent.parent
    build = subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", "target"], cwd=root)
    if build.returncode != 0:
        sys.exit("error: the release build failed")
    return str(root / "target/release/simgate")


def read_arguments() -> tuple[list[str], Options]:
    """Gives the names of the rows to run, and the options to run them with."""
    parser = argument_parser()
    flags = vars(parser.parse_intermixed_args())
    names = flags.pop("rows") or [row.__name__ for row in TABLE]
    if unknown := set(names) - {*ROWS, "all"}:
        parser.error(f"there is no row {min(unknown)}; there are {' '.join(ROWS)}")
    if "all" in names:
        names = list(ROWS)

    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("error: the benchmark needs two cores")
    binary = Path(os.environ.get("SIMGATE") or release_build()).resolve()
    loader = Path(os.environ.get("SIMGATE_LOAD") or binary).resolve()
    return names, Options(binary=binary, loader=loader, server_core=cores[-1], load_core=cores[0], **flags)


def verdict(figure: Figure) -> str:
    value = median(figure.values)

    def meets(limit: float) -> bool:
        return value >= limit if figure.higher_is_better else value <= limit

    if figure.bar is None:
        return ""
    if figure.aim is not None and meets(figure.aim):
        return "aim met"
    return "met" if meets(figure.bar) else "MISSED"


def table_line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def figure_line(name: str, figure: Figure) -> str:
    def show(value: float | None) -> str:
        if value is None:
            return ""
        decimals = 2 if value < 20 else 0
        return f"{value:.{decimals}f}{figure.unit}"

    values = figure.values
    spread = f"{show(min(values))} to {show(max(values))}" if len(values) > 1 else ""
    limits = [show(figure.bar), show(figure.aim)]
    return table_line([name, figure.work, show(median(values)), spread, *limits, verdict(figure), figure.detail])


def failure_line(name: str, error: Exception) -> str:
    cause = str(error) if isinstance(error, Failure) else repr(error)
    cause_in_one_cell = " ".join(cause.replace("|", " ").split())
    return f"| {name} | | | | | | FAILED | {cause_in_one_cell} |"


def prepare_this_process(options: Options) -> None:
    """Sets what the servers and the load inherit, and keeps the harness off the servers' core."""
    os.environ["PATH"] += ":/usr/sbin"
    os.sched_setaffinity(0, {options.load_core})
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    # Unwinding is what stops the servers and removes the folder.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda *_: sys.exit("interrupted"))


def main() -> int:
    names, options = read_arguments()
    prepare_this_process(options)

    print(table_line(COLUMNS))
    print("|---" * len(COLUMNS) + "|", flush=True)
    status = 0
    notes: list[str] = []
    start = time.monotonic()
    for name in names:
        try:
            peers.install("nginx")
            with open_lab(options) as lab:
                for figure in ROWS[name](lab):
                    print(figure_line(name, figure), flush=True)
                if lab.notes:
                    notes += ["", f"{name}:", *lab.notes]
        except Exception as error:
            print(failure_line(name, error), flush=True)
            status = 1

    for note in notes:
        print(note)
    print(f"\nTook {time.monotonic() - start:.0f} s.")
    return status


if __name__ == "__main__":
    sys.exit(main())
