"""Profiles a workload, or sweeps the engine's options on it."""

import argparse
import shlex
import sys
from pathlib import Path

from bench import datasets, session, suites
from bench.cache import COLD, WARM
from bench.session import Session, absolute, count, words
from bench.system import BenchError

from .profile import profile
from .sweep import sweep, usual_axes


def workload(text: str) -> list[str]:
    choices = [list(suites.discover()), [*datasets.NAMES, "tree"], [COLD, WARM]]
    parts = text.split("/")
    if len(parts) != len(choices):
        raise argparse.ArgumentTypeError("expected SUITE/DATA-SET/CACHE, such as create/linux/warm")
    for part, known in zip(parts, choices):
        if part not in known:
            raise argparse.ArgumentTypeError(f"{part!r} is not one of {', '.join(known)}")
    return parts


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/perf", description=__doc__)
    verbs = parser.add_subparsers(dest="verb", required=True)
    profiling = verbs.add_parser("profile", help="sample one run with perf", allow_abbrev=False)
    sweeping = verbs.add_parser("sweep", help="race settings of the engine", allow_abbrev=False)
    for verb in (profiling, sweeping):
        verb.add_argument("workload", type=workload, help="SUITE/DATA-SET/CACHE")
        verb.add_argument("--with", dest="extra", type=shlex.split, default=[], metavar="OPTIONS",
                          help="options for every ringtar run, as in --with='--no-sync'")
        session.add_options(verb)
    add = profiling.add_argument
    add("--output", type=absolute, default=Path.cwd() / "perf.data", metavar="FILE")
    add("--call-graph", choices=("fp", "dwarf"), help="record call stacks too")
    add("--frequency", type=count, default=2000, metavar="HZ", help="default: %(default)s")
    add("--top", type=count, default=30, metavar="N", help="rows to show (default: %(default)s)")
    for option, values in usual_axes().items():
        sweeping.add_argument(f"--{option}", type=words, metavar="VALUE,...",
                              help=f"if no axis is given: {','.join(values)}")
    sweeping.add_argument("--grid", action="store_true", help="try every combination")
    options = parser.parse_args()
    options.suite, data_set, options.cache = options.workload
    options.data_set = [data_set]
    if (data_set == "tree") != bool(options.tree):
        parser.error("--tree goes with the data set 'tree', as in create/tree/warm")
    return options


def work(current: Session) -> int:
    options = current.options
    race = next(suites.discover()[options.suite].races(current), None)
    if race is None:
        raise BenchError(f"{options.suite} does not run on {options.data_set[0]}")
    ours = race.contestants[0].with_options("ringtar", *options.extra)
    if options.verb == "profile":
        return profile(current, ours, race.cache)
    return sweep(current, race.title(options.suite), race, ours)


if __name__ == "__main__":
    sys.exit(session.run(parse(), work))
