"""Loads two servers at the same moment on one core, so that the machine's noise falls on both."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from lab import Lab, Server
from processes import Arguments, Failure
from profiling import profiled

from load import Load, Sample

WARM_UP_SECONDS = 1


@dataclass(frozen=True)
class Figure:
    """One line of the table, with a value for each repeat."""

    work: str
    values: Sequence[float]
    unit: str
    detail: str = ""
    # What the median must meet, and what we would like it to.
    bar: float | None = None
    aim: float | None = None
    higher_is_better: bool = False


@dataclass(frozen=True)
class Side:
    """A server, and the arguments with which `simgate load` drives it."""

    server: Server
    arguments: Arguments


@dataclass(frozen=True)
class Repeat:
    """What one side did in one stretch of its run."""

    per_second: float
    # Microseconds of CPU for each operation.
    server_cost: float
    load_cost: float

    @staticmethod
    def between(first: Sample, last: Sample) -> "Repeat":
        done = last.done - first.done
        if done == 0:
            raise Failure("a server finished no work in a whole repeat")
        return Repeat(
            per_second=done / (last.time - first.time),
            server_cost=(last.server_cpu - first.server_cpu) / done * 1e6,
            load_cost=(last.load_cpu - first.load_cpu) / done * 1e6,
        )


def together(lab: Lab, *sides: Side, may_lag: bool = False) -> list[list[Repeat]]:
    """Loads every side at once, and gives each one's repeats. The first side is the one to profile."""
    seconds = lab.options.seconds
    repeats = lab.options.repeats
    loads = []
    for side in sides:
        load = Load(lab, side.server, side.arguments)
        load.wait_for("running")
        loads.append(load)

    start = time.monotonic() + WARM_UP_SECONDS
    time.sleep(WARM_UP_SECONDS)
    with profiled(lab, sides[0].server.process):
        time.sleep(seconds * repeats + 0.5)
    for load in loads:
        load.interrupt()
    for load in loads:
        load.report(may_lag)

    boundaries = [start + seconds * number for number in range(repeats + 1)]
    return [cut_into_repeats(load, boundaries) for load in loads]


def cut_into_repeats(load: Load, boundaries: Sequence[float]) -> list[Repeat]:
    """Cuts a run at the samples that are nearest to these moments."""

    def nearest(moment: float) -> Sample:
        return min(load.during("running"), key=lambda sample: abs(sample.time - moment))

    samples = [nearest(moment) for moment in boundaries]
    return [Repeat.between(first, last) for first, last in pairwise(samples)]


def ratio(
    work: str,
    ours: Sequence[float],
    theirs: Sequence[float],
    *,
    bar: float | None = None,
    aim: float | None = None,
    unit: str = "µs",
) -> Figure:
    """Our value over theirs, repeat by repeat. `unit` is that of the two values."""
    values = [our / their for our, their in zip(ours, theirs, strict=True)]
    detail = f"{median(ours):.1f} against {median(theirs):.1f} {unit}"
    return Figure(work, values, "×", detail, bar, aim)


def cpu_ratio(work: str, results: list[list[Repeat]], *, bar: float | None = None, aim: float | None = None) -> Figure:
    """The first server's CPU for each operation over the second's, from what `together` gives."""
    ours, theirs = results
    our_costs = [repeat.server_cost for repeat in ours]
    their_costs = [repeat.server_cost for repeat in theirs]
    return ratio(work, our_costs, their_costs, bar=bar, aim=aim)
