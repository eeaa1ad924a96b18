"""The rows at a fixed rate. They go by the clock, so they want a quiet machine."""

import sys
from statistics import median
from typing import Any

import peers
from lab import Lab, Server
from measure import Figure, Side, together

from load import Load, requests
from node import Node

OVERLOAD_CONNECTIONS = 2000
BUSY_LOOPS = 2
# It ends by itself, in case the harness dies.
BUSY_LOOP = "import time\nend = time.monotonic() + 900\nwhile time.monotonic() < end: pass"


def run_alone(lab: Lab, server: Server, *more: object) -> Any:
    """Loads one server for the length of a repeat, and gives the report on its requests."""
    arguments = requests(lab, server, "--duration", f"{lab.options.seconds}s", *more)
    return Load(lab, server, arguments).report()["requests"]


def latency(lab: Lab) -> list[Figure]:
    node = Node(lab, 1000)
    nginx = peers.nginx(lab)
    rate = int(run_alone(lab, node)["per_second"] / 2)

    ours = []
    theirs = []
    for _ in range(lab.options.repeats):
        ours.append(run_alone(lab, node, "--rate", rate)["latency_ms"])
        theirs.append(run_alone(lab, nginx, "--rate", rate)["latency_ms"])

    our_p50 = median(percentiles["p50"] for percentiles in ours)
    their_p99 = median(percentiles["p99"] for percentiles in theirs)
    detail = f"at {rate:,} a second; p50 {our_p50:.2f}; nginx {their_p99:.2f}"
    return [Figure("p99 latency at half load", [percentiles["p99"] for percentiles in ours], " ms", detail)]


def overload(lab: Lab) -> list[Figure]:
    node = Node(lab, OVERLOAD_CONNECTIONS)
    # One core cannot offer twice what another can serve, so busy loops take most of the server's.
    for _ in range(BUSY_LOOPS):
        lab.start([sys.executable, "-c", BUSY_LOOP], lab.options.server_core, lab.folder / "rival.log")

    [at_capacity] = together(lab, Side(node, requests(lab, node)))
    peak = median(repeat.per_second for repeat in at_capacity)
    twice_the_peak = requests(lab, node, "--connections", OVERLOAD_CONNECTIONS, "--rate", int(2 * peak))
    [overloaded] = together(lab, Side(node, twice_the_peak), may_lag=True)

    shares = [100 * repeat.per_second / peak for repeat in overloaded]
    detail = (
        f"peak {peak:,.0f} a second on a share of a core; "
        f"{OVERLOAD_CONNECTIONS:,} connections; the excess waits in the client"
    )
    work = "Goodput at twice the capacity, against the peak"
    return [Figure(work, shares, "%", detail, bar=90, higher_is_better=True)]
