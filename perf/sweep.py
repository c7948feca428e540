"""How a workload's time depends on the engine's options."""

import itertools
import os
from dataclasses import replace

from bench.race import Contestant, Race
from bench.report import Report
from bench.runner import run_race
from bench.session import Session

Axes = dict[str, list[str]]


def usual_axes() -> Axes:
    cpus = len(os.sched_getaffinity(0))
    return {
        "threads": [str(n) for n in sorted({1, max(cpus // 2, 1), cpus, 2 * cpus})],
        "queue-depth": ["8", "32", "128", "512"],
        "ring-size": ["8M", "16M", "32M", "64M"],
        "direct-io": ["on", "off"],
        "engine": ["uring", "threads"],
    }


def variants(ours: Contestant, axes: Axes, grid: bool) -> list[Contestant]:
    """The defaults, then each value by itself or, for a grid, every combination."""
    choices = [[f"--{option}={value}" for value in values] for option, values in axes.items()]
    settings = itertools.product(*choices) if grid else zip(itertools.chain(*choices))
    return [ours.with_options("defaults"),
            *(ours.with_options(" ".join(setting), *setting) for setting in settings)]


def sweep(session: Session, title: str, race: Race, ours: Contestant) -> int:
    given = {option: vars(session.options)[option.replace("-", "_")] for option in usual_axes()}
    axes = {option: values for option, values in given.items() if values} or usual_axes()
    race = replace(race, contestants=variants(ours, axes, session.options.grid), targets=[])
    report = Report(session)
    report.add(title, race, run_race(session, race, race.contestants))
    return report.finish()
