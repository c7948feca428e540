"""Profiles a workload, or sweeps the engine's options on it."""

import argparse
import shlex
from pathlib import Path

from . import datasets, session, suites
from .cache import COLD, WARM
from .profiling import profile
from .session import Session, absolute, count, words
from .sweep import sweep, usual_axes
from .system import BenchError, call


def workload(text: str) -> list[str]:
    choices = [list(suites.discover()), [*datasets.NAMES, "tree"], [COLD, WARM]]
    parts = text.split("/")
    if len(parts) != len(choices):
        raise argparse.ArgumentTypeError("expected SUITE/DATA-SET/CACHE, such as create/linux/warm")
    for part, known in zip(parts, choices):
        if part not in known:
            raise argparse.ArgumentTypeError(f"{part!r} is not one of {', '.join(known)}")
    return parts


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("workload", type=workload, help="SUITE/DATA-SET/CACHE")
    parser.add_argument("--with", dest="extra", type=shlex.split, default=[], metavar="OPTIONS",
                        help="options for every ringtar run, as in --with='--no-sync'")
    session.add_suite_options(parser)


def add_profile_options(parser: argparse.ArgumentParser) -> None:
    _add_options(parser)
    add = parser.add_argument
    add("--output", type=absolute, default=Path.cwd() / "perf.data", metavar="FILE")
    add("--call-graph", choices=("fp", "dwarf"), help="record call stacks too")
    add("--frequency", type=count, default=2000, metavar="HZ", help="default: %(default)s")
    add("--top", type=count, default=30, metavar="N", help="rows to show (default: %(default)s)")


def add_sweep_options(parser: argparse.ArgumentParser) -> None:
    _add_options(parser)
    for option, values in usual_axes().items():
        parser.add_argument(f"--{option}", type=words, metavar="VALUE,...",
                            help=f"if no axis is given: {','.join(values)}")
    parser.add_argument("--grid", action="store_true", help="try every combination")


def work(current: Session) -> int:
    options = current.options
    if options.extra:
        call(current.ringtar, *options.extra, "--version")  # refuses a bad option
    race = next(suites.discover()[options.suite].races(current), None)
    if race is None:
        raise BenchError(f"{options.suite} does not run on {options.data_set[0]}")
    ours = race.contestants[0].with_options("ringtar", *options.extra)
    if options.verb == "profile":
        return profile(current, ours, race.cache)
    return sweep(current, options.suite, race, ours)


def main(options: argparse.Namespace) -> int:
    options.suite, data_set, options.cache = options.workload
    options.data_set = [data_set]
    if (data_set == "tree") != bool(options.tree):
        raise BenchError("--tree goes with the data set 'tree', as in create/tree/warm")
    return session.run(options, work)
