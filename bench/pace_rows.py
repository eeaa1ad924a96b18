"""The rows at a fixed rate. They go by the clock, so they want a quiet machine."""

import sys
from statistics import median
from typing import Any

import peers
from lab import Lab, Server
from measure import Figure, together

from load import Load, requests
from node import Node

CROWD = 2000
RIVALS = 2


def latency(lab: Lab) -> list[Figure]:
    def run(server: Server, *more: object) -> Any:
        words = requests(lab, server, "--duration", f"{lab.options.seconds}s", *more)
        return Load(lab, server, words).report()["requests"]

    node, nginx = Node(lab, 1000), peers.nginx(lab)
    rate = int(run(node)["per_second"] / 2)
    turns = [run(server, "--rate", rate)["latency_ms"] for _ in range(lab.options.repeats) for server in (node, nginx)]
    ours, theirs = [each["p99"] for each in turns[0::2]], [each["p99"] for each in turns[1::2]]
    detail = f"at {rate:,} a second; p50 {median(each['p50'] for each in turns[0::2]):.2f}; nginx {median(theirs):.2f}"
    return [Figure("p99 latency at half load", ours, " ms", detail)]


def overload(lab: Lab) -> list[Figure]:
    node = Node(lab, CROWD)
    # One core cannot offer twice what another can serve, so busy loops take most of the server's.
    spin = "import time\nend = time.monotonic() + 900\nwhile time.monotonic() < end: pass"
    for _ in range(RIVALS):
        lab.start([sys.executable, "-c", spin], lab.options.server_core, lab.folder / "rival.log")
    [flat_out] = together(lab, (node, requests(lab, node)))
    peak = median(each.per_second for each in flat_out)
    crowd = requests(lab, node, "--connections", CROWD, "--rate", int(2 * peak))
    [crowded] = together(lab, (node, crowd), may_lag=True)
    shares = [100 * each.per_second / peak for each in crowded]
    detail = f"peak {peak:,.0f} a second on a share of a core; {CROWD:,} connections; the excess waits in the client"
    return [Figure("Goodput at twice the capacity, against the peak", shares, "%", detail, 90, higher_is_better=True)]
