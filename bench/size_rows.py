"""The rows about many connections, many keys and a long run."""

import time
from statistics import median

import peers
from lab import Lab
from measure import Figure, cpu_ratio, ratio, together

from load import Load, requests
from node import Node

MIB = 1 << 20
SOAK_SAMPLES = 60


def idle(lab: Lab) -> list[Figure]:
    count = lab.options.idle
    words = ["--connections", count, "--count", 0, "--hold", "100s"]
    sizes: list[list[float]] = [[], []]
    # Memory varies little, and each repeat is 20,000 handshakes.
    for _ in range(min(lab.options.repeats, 2)):
        node, nginx = Node(lab, count), peers.nginx(lab)
        loads = [
            Load(lab, node, requests(lab, node, *words)),
            Load(lab, nginx, requests(lab, nginx, *words, "--handsets", count)),
        ]
        for load, side in zip(loads, sizes, strict=True):
            load.reach("holding", samples=3).interrupt().report()
            side.append((load.during("holding")[-1].memory - load.during("connecting")[0].memory) / count / 1024)
            load.server.process.stop()
    return [ratio(f"Memory for an idle connection at {count:,}, against nginx", sizes[0], sizes[1], 1.5, 1.0, "KiB")]


def keys(lab: Lab) -> list[Figure]:
    """Every key is in use, in random order. Both nodes have all the subscribers."""
    many, few = lab.options.keys, lab.options.keys // 10
    # The default is a million, split evenly among shards, so some would overflow just short of that.
    limits = f"[limits]\ntable_entries = {max(2 * many, 1_000_000)}"
    large = Node(lab, many, tables=limits)
    large.process.stop()
    small = Node(lab, few, tables=limits, like=large.folder)
    large.restart()
    sides = together(lab, *[(node, requests(lab, node, "--connections", 128)) for node in (large, small)])
    memory = large.process.memory(), small.process.memory()
    small.process.stop()
    each, detail = (memory[0] - memory[1]) / (many - few), f"{memory[0] / MIB:.0f} against {memory[1] / MIB:.0f} MiB"
    restarts = [large.restart() for _ in range(lab.options.repeats)]
    return [
        cpu_ratio(f"Request with {many:,} live keys, against {few:,}", sides, 1.3, 1.1),
        Figure("Memory for a live key, with its nonce", [each], " B", detail, 400, 250),
        Figure(f"Ready after a restart with {many:,} subscribers and keys", restarts, " s", bar=2),
    ]


def soak(lab: Lab) -> list[Figure]:
    seconds = lab.options.soak
    node = Node(lab, 20_000, bsf=f'key_lifetime = "{max(seconds // 20, 10)}s"')
    load = Load(lab, node, requests(lab, node, "--rate", 2000, "--bootstraps", 5)).reach("running")
    series: dict[str, list[float]] = {"memory": [], "disk": []}
    for _ in range(SOAK_SAMPLES):
        time.sleep(seconds / SOAK_SAMPLES)
        series["memory"].append(node.process.memory() / MIB)
        series["disk"].append(node.disk() / MIB)
    report = load.interrupt().report()
    lab.notes.append(f"{report['requests']['ok']:,} requests and {report['bootstraps']['ok']:,} bootstraps")
    figures, third = [], SOAK_SAMPLES // 3
    for name, sizes in series.items():
        lab.notes.append(f"MiB of {name}, each {seconds / 20:g} s: {' '.join(f'{size:.1f}' for size in sizes[2::3])}")
        middle, last = [median(sizes[third:-third])], [median(sizes[-third:])]
        figures.append(
            ratio(f"Soak of {seconds} s: {name}, last third against middle", last, middle, None, None, "MiB")
        )
    return figures
