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


def at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"it must be at least {least}")
        return int(text)

    return number


def release_build() -> str:
    root = Path(__file__).resolve().parent.parent
    if subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", "target"], cwd=root).returncode != 0:
        sys.exit("error: the release build failed")
    return str(root / "target/release/simgate")


def read_arguments() -> tuple[list[str], Options]:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"all, or any of: {' '.join(ROWS)} (default: all but soak)")
    for flag, default, least, meaning in [
        ("--seconds", 3, 2, "the length of a repeat"),
        ("--repeats", 3, 1, "how many repeats give the median and the spread"),
        ("--idle", 10_000, 100, "connections for the idle row"),
        ("--keys", 1_000_000, 2000, "live keys for the keys row"),
        ("--soak", 600, 10, "seconds for the soak"),
    ]:
        parser.add_argument(flag, type=at_least(least), default=default, metavar="N", help=f"{meaning} ({default})")
    parser.add_argument("--perf", action="store_true", help="profile simgate during each row that compares CPU")
    given = vars(parser.parse_intermixed_args())
    names = given.pop("rows") or [row.__name__ for row in TABLE]
    if unknown := set(names) - {*ROWS, "all"}:
        parser.error(f"there is no row {min(unknown)}; there are {' '.join(ROWS)}")
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("error: the benchmark needs two cores")
    binary = Path(os.environ.get("SIMGATE") or release_build()).resolve()
    loader = Path(os.environ.get("SIMGATE_LOAD") or binary).resolve()
    options = Options(binary=binary, loader=loader, server_core=cores[-1], load_core=cores[0], **given)
    return list(ROWS) if "all" in names else names, options


def line(name: str, figure: Figure) -> str:
    def show(value: float | None) -> str:
        return "" if value is None else f"{value:.{2 if value < 20 else 0}f}{figure.unit}"

    def meets(limit: float | None) -> bool:
        return limit is not None and (value >= limit if figure.higher_is_better else value <= limit)

    value = median(figure.values)
    spread = f"{show(min(figure.values))} to {show(max(figure.values))}" if len(figure.values) > 1 else ""
    verdict = "" if figure.bar is None else "aim met" if meets(figure.aim) else "met" if meets(figure.bar) else "MISSED"
    cells = [name, figure.work, show(value), spread, show(figure.bar), show(figure.aim), verdict, figure.detail]
    return f"| {' | '.join(cells)} |"


def main() -> int:
    names, options = read_arguments()
    os.environ["PATH"] += ":/usr/sbin"
    os.sched_setaffinity(0, {options.load_core})
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    # Unwinding is what stops the servers and removes the folder.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda *_: sys.exit("interrupted"))

    print("| Row | Work | Median | Spread | Bar | Aim | Verdict | Detail |\n" + "|---" * 8 + "|", flush=True)
    status, notes, start = 0, [], time.monotonic()
    for name in names:
        try:
            peers.install("nginx")
            with open_lab(options) as lab:
                print(*[line(name, figure) for figure in ROWS[name](lab)], sep="\n", flush=True)
                notes += ["", f"{name}:", *lab.notes] if lab.notes else []
        except Exception as error:
            cause = str(error) if isinstance(error, Failure) else repr(error)
            print(f"| {name} | | | | | | FAILED | {' '.join(cause.replace('|', ' ').split())} |", flush=True)
            status = 1
    print(*notes, f"\nTook {time.monotonic() - start:.0f} s.", sep="\n")
    return status


if __name__ == "__main__":
    sys.exit(main())
