"""Two servers at the same moment on one core, so that the machine's noise falls on both."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from lab import Lab, Server
from processes import Failure, Words
from profiling import profiled

from load import Load, Sample

WARM_UP = 1


@dataclass(frozen=True)
class Figure:
    """One line of the table, with a value for each repeat."""

    work: str
    values: Sequence[float]
    unit: str
    detail: str = ""
    bar: float | None = None
    aim: float | None = None
    higher_is_better: bool = False


@dataclass(frozen=True)
class Window:
    per_second: float
    # Microseconds of CPU for each operation.
    server: float
    load: float


def window(first: Sample, last: Sample) -> Window:
    done = last.done - first.done
    if done == 0:
        raise Failure("a server finished no work in a whole repeat")
    server, load = last.server_cpu - first.server_cpu, last.load_cpu - first.load_cpu
    return Window(done / (last.time - first.time), server / done * 1e6, load / done * 1e6)


def together(lab: Lab, *sides: tuple[Server, Words], may_lag: bool = False) -> list[list[Window]]:
    """Loads every side at once, and gives each one's repeats. The first side is the one to profile."""
    seconds, repeats = lab.options.seconds, lab.options.repeats
    loads = [Load(lab, server, words).reach("running") for server, words in sides]
    start = time.monotonic() + WARM_UP
    time.sleep(WARM_UP)
    with profiled(lab, sides[0][0].process):
        time.sleep(seconds * repeats + 0.5)
    for load in [load.interrupt() for load in loads]:
        load.report(may_lag)

    def nearest(load: Load, moment: float) -> Sample:
        return min(load.during("running"), key=lambda sample: abs(sample.time - moment))

    edges = [[nearest(load, start + seconds * repeat) for repeat in range(repeats + 1)] for load in loads]
    return [[window(*pair) for pair in pairwise(samples)] for samples in edges]


def ratio(
    work: str, ours: Sequence[float], theirs: Sequence[float], bar: float | None, aim: float | None, unit: str = "µs"
) -> Figure:
    values = [our / their for our, their in zip(ours, theirs, strict=True)]
    return Figure(work, values, "×", f"{median(ours):.1f} against {median(theirs):.1f} {unit}", bar, aim)


def cpu_ratio(work: str, sides: list[list[Window]], bar: float | None = None, aim: float | None = None) -> Figure:
    ours, theirs = ([each.server for each in side] for side in sides)
    return ratio(work, ours, theirs, bar, aim)
