"""Searching for options that beat the defaults on a user's tree.

The best of many noisy settings looks better than it is. So the search only names finalists, and
the verdict comes from new runs, in which the defaults also race against themselves.
"""

import argparse
import math
import time
from dataclasses import replace

from . import checks, noise, sampling, session
from .contestants import OURS
from .jobs import JOBS
from .race import Results
from .report import Report
from .runner import run_race
from .session import Session, not_negative
from .sweep import Axes, usual_axes
from .system import BenchError

DEFAULTS, AGAIN = "defaults", "defaults-again"
# Where GNU tar is slow, a sample that suits it has too few files to fill a deep queue. So packing
# is sized by ringtar's own time. Each setting's restored tree is checked at GNU tar's pace.
COSTS = {"pack": sampling.Cost(trials=10, own_trials=80, copies=60),
         "restore": sampling.Cost(trials=60, copies=60)}


def add_options(parser: argparse.ArgumentParser) -> None:
    sampling.add_options(parser, runs=20)
    parser.add_argument("--job", choices=("pack", "restore"), default="pack",
                        help="the job to tune (default: %(default)s)")
    parser.add_argument("--threshold", type=not_negative, default=3, metavar="PERCENT",
                        help="the least gain worth having (default: %(default)s)")
    parser.set_defaults(contestant=[OURS])


def _times(results: Results, *names: str) -> list[float]:
    return [sample.seconds for name in names for sample in results[name].samples]


def finalists(results: Results, axes: Axes) -> list[str]:
    """The two best values that beat the defaults, and the best of every axis together."""
    def seconds(name: str) -> float:
        return results[name].figure("seconds") if results[name].valid else math.inf

    best = [min((f"--{axis}={value}" for value in values), key=seconds)
            for axis, values in axes.items()]
    usual = (seconds(DEFAULTS) + seconds(AGAIN)) / 2
    better = sorted((name for name in best if seconds(name) < usual), key=seconds)
    return better[:2] + ([" ".join(better)] if len(better) > 1 else [])


def judge(results: Results, threshold: float) -> tuple[str | None, str]:
    """The winning options, if any, and the reasons."""
    itself = noise.change(_times(results, DEFAULTS), _times(results, AGAIN))
    text = f"The noise: against themselves, the defaults' time changed by {itself}."
    names = [name for name in results if name not in (DEFAULTS, AGAIN) and results[name].valid]
    changes = {name: noise.change(_times(results, DEFAULTS, AGAIN), _times(results, name),
                                  len(names)) for name in names}
    winners = [name for name, change in changes.items()
               if change.beyond_noise and -change.percent > threshold
               and -change.log_ratio > max(abs(itself.log_ratio), itself.margin)]
    if not winners:
        return None, (f"{text} No setting gained more than both that and {threshold:g}%, so keep "
                      "the defaults, or search for longer with --time.")
    best = min(winners, key=lambda name: changes[name].log_ratio)
    return best, f"{text} With {best}, the time changed by {changes[best]}."


def search(current: Session) -> int:
    job, axes = current.options.job, usual_axes()
    data, description = sampling.choose(current, COSTS[job])
    base = JOBS[job][0](current, data)
    ours, report = base.contestants[0], Report(current)
    report.note(description)
    if job == "pack":
        ours = replace(ours, check=checks.once_for_each_content(current.out, ours.check))

    def race(stage: str, settings: list[str], share: float) -> Results:
        field = [ours.with_options(DEFAULTS), ours.with_options(AGAIN),
                 *(ours.with_options(setting, *setting.split()) for setting in settings)]
        entered = replace(base, contestants=field, targets=[])
        results = run_race(current, entered, field,
                           time.monotonic() + share * current.seconds_left, stage)
        for name in DEFAULTS, AGAIN:
            if not results[name].valid:
                raise BenchError(f"the defaults failed: {results[name].error}")
        # Where io_uring is forbidden, ringtar refuses that engine. That is no failure.
        refused = {name for name, result in results.items()
                   if name == "--engine=uring" and not result.valid}
        for name in refused:
            report.note(f"Left out {name}: {results[name].error}")
        report.add(f"{stage}-{job}", entered,
                   {name: result for name, result in results.items() if name not in refused})
        return results

    tried = race("search", [f"--{axis}={value}" for axis in axes for value in axes[axis]], 0.55)
    best, reasons = judge(race("confirm", finalists(tried, axes), 1), current.options.threshold)
    report.note(reasons)
    if best:
        report.note(f"TAR_OPTIONS='{best}'")
    return report.finish()


def main(options: argparse.Namespace) -> int:
    return session.run(options, search)
