"""The rows about many connections, many keys and a long run."""

import time
from statistics import median

import peers
from lab import Lab
from measure import Figure, Side, cpu_ratio, ratio, together

from load import Load, requests
from node import Node

KIB = 1 << 10
MIB = 1 << 20
# Memory varies little, and each repeat is 20,000 handshakes.
MAX_IDLE_REPEATS = 2
SOAK_SAMPLES = 60


def idle(lab: Lab) -> list[Figure]:
    count = lab.options.idle
    hold_open = ["--connections", count, "--count", 0, "--hold", "100s"]
    ours = []
    theirs = []
    for _ in range(min(lab.options.repeats, MAX_IDLE_REPEATS)):
        node = Node(lab, count)
        nginx = peers.nginx(lab)
        our_load = Load(lab, node, requests(lab, node, *hold_open))
        their_load = Load(lab, nginx, requests(lab, nginx, *hold_open, "--handsets", count))
        ours.append(memory_for_connections(our_load) / count / KIB)
        theirs.append(memory_for_connections(their_load) / count / KIB)
    work = f"Memory for an idle connection at {count:,}, against nginx"
    return [ratio(work, ours, theirs, bar=1.5, aim=1.0, unit="KiB")]


def memory_for_connections(load: Load) -> int:
    """How much a server has grown once the load holds all its connections. Both are then stopped."""
    load.wait_for("holding", samples=3)
    load.interrupt()
    load.report()
    load.server.process.stop()
    before = load.during("connecting")[0]
    after = load.during("holding")[-1]
    return after.memory - before.memory


def keys(lab: Lab) -> list[Figure]:
    """Every key is in use, in random order. Both nodes have all the subscribers."""
    many = lab.options.keys
    few = many // 10
    # The default is a million, split evenly among shards, so some would overflow just short of that.
    limits = f"[limits]\ntable_entries = {max(2 * many, 1_000_000)}"
    large = Node(lab, many, tables=limits)
    # Its store must be at rest while it is copied.
    large.process.stop()
    small = Node(lab, few, tables=limits, copy_store_from=large.folder)
    large.restart()

    sides = [Side(node, requests(lab, node, "--connections", 128)) for node in (large, small)]
    results = together(lab, *sides)
    large_memory = large.process.memory()
    small_memory = small.process.memory()
    small.process.stop()
    restart_seconds = [large.restart() for _ in range(lab.options.repeats)]

    memory_for_a_key = (large_memory - small_memory) / (many - few)
    memory_detail = f"{large_memory / MIB:.0f} against {small_memory / MIB:.0f} MiB"
    return [
        cpu_ratio(f"Request with {many:,} live keys, against {few:,}", results, bar=1.3, aim=1.1),
        Figure("Memory for a live key, with its nonce", [memory_for_a_key], " B", memory_detail, bar=400, aim=250),
        Figure(f"Ready after a restart with {many:,} subscribers and keys", restart_seconds, " s", bar=2),
    ]


def soak(lab: Lab) -> list[Figure]:
    """Keys expire many times over during the run, so whatever is not freed shows as growth."""
    seconds = lab.options.soak
    key_lifetime = max(seconds // 20, 10)
    node = Node(lab, 20_000, bsf=f'key_lifetime = "{key_lifetime}s"')
    load = Load(lab, node, requests(lab, node, "--rate", 2000, "--bootstraps", 5))
    load.wait_for("running")

    memory = []
    disk = []
    for _ in range(SOAK_SAMPLES):
        time.sleep(seconds / SOAK_SAMPLES)
        memory.append(node.process.memory() / MIB)
        disk.append(node.disk() / MIB)
    load.interrupt()
    report = load.report()

    lab.notes.append(f"{report['requests']['ok']:,} requests and {report['bootstraps']['ok']:,} bootstraps")
    return [growth(lab, "memory", memory), growth(lab, "disk", disk)]


def growth(lab: Lab, name: str, sizes: list[float]) -> Figure:
    """Compares the last third of a soak with the middle one, and notes the course of the whole."""
    seconds = lab.options.soak
    every_third_size = " ".join(f"{size:.1f}" for size in sizes[2::3])
    lab.notes.append(f"MiB of {name}, each {seconds / (SOAK_SAMPLES // 3):g} s: {every_third_size}")

    third = SOAK_SAMPLES // 3
    middle = median(sizes[third:-third])
    last = median(sizes[-third:])
    return ratio(f"Soak of {seconds} s: {name}, last third against middle", [last], [middle], unit="MiB")
