"""Where simgate's time goes, by `perf`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from lab import Lab
from peers import install
from processes import Process, run


@contextmanager
def profiled(lab: Lab, process: Process) -> Iterator[None]:
    if not lab.options.perf:
        yield
        return
    install("perf")
    folder = lab.subfolder("perf")
    record = ["perf", "record", "--no-buildid-cache", "-e", "cpu-clock", "-F", 1999, "-p", process.child.pid]
    perf = lab.start(record, lab.options.load_core, folder / "perf.log")
    yield
    perf.child.send_signal(signal.SIGINT)
    perf.child.wait()
    for order, count in (("comm", 5), ("dso", 8), ("dso,symbol", 60)):
        lines = run(["perf", "report", "--stdio", "--quiet", "--sort", order], folder).splitlines()
        lab.notes += [f"By {order}:", *[line.rstrip(" -")[:160] for line in lines if line.strip()][:count]]
