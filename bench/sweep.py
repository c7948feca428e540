"""How a workload's time depends on the engine's options."""

import itertools
import os
from dataclasses import replace

from . import noise
from .race import Contestant, Race
from .report import Report
from .runner import run_race
from .session import Session
from .system import call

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


def sweep(session: Session, suite: str, race: Race, ours: Contestant) -> int:
    given = {option: vars(session.options)[option.replace("-", "_")] for option in usual_axes()}
    for option, values in given.items():
        for value in values or []:
            call(session.ringtar, f"--{option}={value}", "--version")  # refuses a bad value
    axes = {option: values for option, values in given.items() if values} or usual_axes()
    race = replace(race, contestants=variants(ours, axes, session.options.grid), targets=[])
    report = Report(session)
    results = run_race(session, race, race.contestants)
    report.add(suite, race, results)
    times = {name: [sample.seconds for sample in result.samples]
             for name, result in results.items() if result.valid}
    if "defaults" in times and len(times) > 1:
        defaults = times.pop("defaults")
        best = min(times, key=lambda name: results[name].figure("seconds"))
        change = noise.change(defaults, times[best], len(times))
        report.note(f"The fastest setting is {best}: {change} against the defaults, which is "
                    f"{'beyond' if change.beyond_noise else 'within'} the noise.")
    return report.finish()
