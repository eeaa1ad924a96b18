"""Where simgate's time goes, by `perf`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lab import Lab
from peers import install
from processes import Process, run

SAMPLES_A_SECOND = 1999
# How many lines are shown for each way of sorting the profile.
LINES_BY_ORDER = {"comm": 5, "dso": 8, "dso,symbol": 60}
MAX_LINE_LENGTH = 160


@contextmanager
def profiled(lab: Lab, process: Process) -> Iterator[None]:
    """With `--perf`, profiles a process for the length of the block, and adds the result to the lab's notes."""
    if not lab.options.perf:
        yield
        return
    install("perf")
    folder = lab.subfolder("perf")
    record = ["perf", "record", "--no-buildid-cache", "-e", "cpu-clock", "-F", SAMPLES_A_SECOND]
    perf = lab.start([*record, "-p", process.child.pid], lab.options.load_core, folder / "perf.log")
    yield
    perf.child.send_signal(signal.SIGINT)
    perf.child.wait()
    for order, count in LINES_BY_ORDER.items():
        lab.notes += [f"By {order}:", *report_lines(folder, order)[:count]]


def report_lines(folder: Path, order: str) -> list[str]:
    report = run(["perf", "report", "--stdio", "--quiet", "--sort", order], folder)
    return [line.rstrip(" -")[:MAX_LINE_LENGTH] for line in report.splitlines() if line.strip()]
