"""Races ringtar against other tars and against the disk, and checks every contestant's output."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from . import datasets, session, suites
from .cache import COLD, WARM
from .contestants import OURS, PEERS, THREADS
from .floor import FLOORS
from .report import Report
from .runner import run_race
from .session import Session, matches, words
from .system import BenchError, Unavailable, remove, say

# In these, each contestant gets through the whole data set, and so has a rate.
WHOLE = ["create", "create-slowfs", "extract", "extract-slowfs", "list", "small-*", "zstd-create",
         "zstd-extract", "gzip-create", "gzip-extract"]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "suites:\n" + "\n".join(
        f"  {name:18} {suite.summary}" for name, suite in suites.discover().items())
    add = parser.add_argument
    add("--suite", type=words, action="extend", metavar="NAME,...",
        help="suites to run, by name or wildcard (default: all)")
    add("--data-set", type=words, action="extend", metavar="NAME,...",
        help=f"from {', '.join(datasets.NAMES)} (default: each suite's own)")
    add("--cache", choices=(COLD, WARM), help="only this cache state")
    add("--contestant", type=words, action="extend", metavar="NAME,...",
        help="contestants to run, by name or wildcard (default: all)")
    add("--prepare", action="store_true", help="make the data sets and archives; run no race")
    session.add_suite_options(parser)


def _check_names(options: argparse.Namespace, known: dict[str, suites.Suite]) -> None:
    for pattern in options.suite or []:
        if not any(matches(name, [pattern]) for name in known):
            raise BenchError(f"no suite matches {pattern!r}; choose from {', '.join(known)}")
    for name in options.data_set or []:
        if name not in datasets.NAMES:
            raise BenchError(f"no data set is called {name!r}; "
                             f"choose from {', '.join(datasets.NAMES)}")
    if options.tree and options.data_set:
        raise BenchError("--tree and --data-set exclude each other")


def _check_contestants(current: Session, chosen: dict[str, suites.Suite]) -> None:
    """A suite names its contestants only with its races, so unusual names cost a dry run."""
    names = {OURS, THREADS, *PEERS, *FLOORS}

    def unknown() -> list[str]:
        return [pattern for pattern in current.options.contestant or []
                if not any(matches(name, [pattern]) for name in names)]

    for suite in chosen.values():
        if not unknown():
            return
        folder = Path(tempfile.mkdtemp(dir=current.work))
        try:
            for race in suite.races(Session(current.options, folder)):
                names.update(contestant.name for contestant in race.contestants)
        except Unavailable:
            pass
        finally:
            remove(folder)
    if unknown():
        raise BenchError(f"no race has a contestant that matches {unknown()[0]!r}; "
                         f"choose from {', '.join(sorted(names))}")


def run_suites(current: Session, chosen: dict[str, suites.Suite]) -> int:
    _check_contestants(current, chosen)
    report = Report(current)
    tried = False
    for name, suite in chosen.items():
        try:
            for race in suite.races(current):
                field = [c for c in race.contestants if matches(c.name, current.options.contestant)]
                tried = tried or bool(field)
                if field and not current.options.prepare:
                    if matches(name, WHOLE):
                        race = replace(race, moved=race.data_sets[0].counts)
                    report.add(name, race, run_race(current, race, field))
        except Unavailable as reason:
            say(f"Leaving out {name}: {reason}")
        except (BenchError, OSError) as error:
            tried = True
            report.add_error(name, error)
    if not tried:
        raise BenchError("no race has those suites, data sets and contestants")
    return report.finish()


def main(options: argparse.Namespace) -> int:
    known = suites.discover()
    _check_names(options, known)
    chosen = {name: suite for name, suite in known.items() if matches(name, options.suite)}
    return session.run(options, lambda current: run_suites(current, chosen))
